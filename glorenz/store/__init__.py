"""A study's results: the table in memory, the one join of tables, and the cube on disk."""
