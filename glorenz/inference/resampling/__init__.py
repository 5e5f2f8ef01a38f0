"""Where the null distribution of a test comes from."""
