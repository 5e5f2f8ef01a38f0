# Two tests of the null that x dominates y, in the paper's cells. docs/choosing-a-test.md gives the
# result. In each `shift` scenario, y is the richer population, so that null is false.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[20, 30], [40, 50], [75, 75], [100, 100]]
curve_methods: [supt, xu]
scenarios:
  chi2-null:        {x: chi2(4), y: chi2(4)}
  exp-null:         {x: exponential(4), y: exponential(4)}
  halfnormal-null:  {x: halfnormal(1), y: halfnormal(1)}
  chi2-shift:       {x: chi2(4), y: chi2(5.5), baseline: chi2-null}
  exp-shift:        {x: exponential(2), y: exponential(4), baseline: exp-null}
  halfnormal-shift: {x: halfnormal(1), y: halfnormal(1.5), baseline: halfnormal-null}
