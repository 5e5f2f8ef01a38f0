"""A run: what is missing, the loop that computes it, and the ledger of its counts."""
