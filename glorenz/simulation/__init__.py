"""The work of one task: draw samples, test them, and count. It knows nothing of Dask or the store.

experiment.py     the entry point, which works through pieces of cells and returns their counts
blocks.py         one block of replications: its samples, p-values and intervals
streams.py        the random numbers of each block
own.py            calls of a user's test, interval or estimator
returned.py       the results of such a call
side_effects.py   the warnings of such a call, and its draws from a global generator
timeouts.py       the limit on the time of such a call
checks.py         finding own code that cannot be right
probes.py         calling own code on fixed replications, to see whether it has changed
guard.py          running tasks in a child process, to name the call that crashes
"""
