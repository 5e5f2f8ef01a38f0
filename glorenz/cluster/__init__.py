"""From settings to a Dask client, and tasks through it. It knows nothing of statistics."""
