"""All that touches Dask: reaching or starting a cluster, and running tasks on its workers."""
