"""What is made from a store: queries, tables, plots and the report."""
