# Weighted samples of 5, 10 and 20 clusters of 15. docs/choosing-a-test.md gives the result.
# mu = 0 gives the size, and mu = 0.3 a power. `unclustered` shows the harm of ignoring the design.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[75, 75], [150, 150], [300, 300]]
methods: [adf]
curve_methods: [maxt, joint, {name: unclustered, method: maxt, ignore_design: true}]
scenarios:
  relabelled:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: lognormal(0, 0.7)
    clusters: {size: 15, correlation: 0.3}
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
  # The same samples, tested as in a stratified survey, whose clusters cannot be permuted.
  stratified:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: lognormal(0, 0.7)
    clusters: {size: 15, correlation: 0.3, relabel: false}
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
