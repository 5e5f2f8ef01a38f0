"""The cube on disk: its schema, reading, writing, and fitting a changed config to it."""
