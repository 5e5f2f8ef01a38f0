"""The populations that samples are drawn from, and their true generalized Lorenz curves."""
