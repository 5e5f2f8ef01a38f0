# Samples with sampling weights. docs/choosing-a-test.md gives the result.
# mu = 0 gives the size, and mu = 0.3 a power.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[30, 30], [100, 100], [30, 1000]]
methods: [perm, cjel, adf]
curve_methods: [maxt, supt]
scenarios:
  weighted:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: lognormal(0, 0.7)
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
  unlike-weights:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: {x: lognormal(0, 1), y: lognormal(0, 0.2)}
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
