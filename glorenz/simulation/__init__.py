"""One task: draw, test and tally. It knows nothing of Dask or the store."""
