"""The paper's study, set beside its published rates.

published_rates.csv holds the rates and standard errors of Tables 1 to 6 in Ratnasingam and
Butenko, "U-Statistics Based Jackknife Empirical Likelihood Tests for the Generalized Lorenz
Curves".
"""
