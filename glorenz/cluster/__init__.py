"""From settings to a Dask client, and tasks through it. It knows nothing of statistics.

settings.py     the `cluster:` block of a config
connection.py   a client for any kind of cluster: local.py, queues.py or remote.py
keys.py         the throwaway key for TLS, without which our clusters let nobody in
servers.py      Dask's scheduler and worker, without their open web pages
process_wide.py the few settings of the user's process that a run changes, and puts back
pool.py         sending tasks and taking in their results
monitor.py      what is known of each worker
tasks.py        what a task does on its worker
activity.py     how a task shows what it is doing, even if it hangs
child.py        a process that runs own code, so that a crash ends no worker
internals.py    what we use of a Dask client or worker beyond its public calls
"""
