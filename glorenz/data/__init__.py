"""Reading users' income files."""
