"""The result store, and the tables, plots and reports made from it."""
