# The simulation study of Ratnasingam and Butenko, "U-Statistics Based Jackknife Empirical
# Likelihood Tests for the Generalized Lorenz Curves": its Tables 1 to 6, in that order.
# Exp(4) and HN(1) are read as scales. docs/replication.md compares the results with the paper's.
name: paper
seed: 2023
replications: 1000             # as in the paper; try --replications 1e6
alpha: [0.01, 0.05, 0.1]
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[20, 30], [40, 50], [75, 75], [100, 100]]
methods: [adf, jel, ajel]
scenarios:
  chi2-null:        {x: chi2(4), y: chi2(4)}
  exp-null:         {x: exponential(4), y: exponential(4)}
  halfnormal-null:  {x: halfnormal(1), y: halfnormal(1)}
  chi2-shift:       {x: chi2(4), y: chi2(5.5), baseline: chi2-null}
  exp-shift:        {x: exponential(4), y: exponential(2), baseline: exp-null}
  halfnormal-shift: {x: halfnormal(1), y: halfnormal(1.5), baseline: halfnormal-null}
