# Paired samples, such as incomes before and after tax. docs/choosing-a-test.md gives the result.
# mu = 0 gives the size, and mu = 0.15 a power. `unpaired` shows the cost of ignoring the pairs.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[30, 30], [100, 100]]
methods: [perm, cjel, adf]
curve_methods: [maxt, supt, {name: unpaired, method: maxt, ignore_design: true}]
scenarios:
  paired:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    correlation: 0.8
    vary: {mu: [0, 0.15]}
    baseline: {mu: 0}
