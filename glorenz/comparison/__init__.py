"""Comparing two groups of real incomes: from files and a recipe to tables and a plot."""
