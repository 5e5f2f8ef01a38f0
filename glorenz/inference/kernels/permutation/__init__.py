"""The compiled twins of the permutation tests."""
