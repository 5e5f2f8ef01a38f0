"""From a config to counts: plan, blocks of replications, Dask."""
