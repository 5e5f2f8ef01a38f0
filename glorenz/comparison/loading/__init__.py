"""From files and options to two groups of incomes and their design."""
