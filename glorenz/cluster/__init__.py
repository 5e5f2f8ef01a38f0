"""From settings to a Dask client, and tasks through it. It knows nothing of statistics.

settings.py     the `cluster:` block of a config
connection.py   a client for any kind of cluster: local.py, queues.py or remote.py
pool.py         sending tasks and taking in their results
monitor.py      what is known of each worker
tasks.py        what a task does on its worker
"""
