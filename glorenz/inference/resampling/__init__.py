"""Where a null distribution comes from: asymptotic, permutation, guarded or bootstrap."""
