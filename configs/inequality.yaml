# Tests of Lorenz curves and of the Gini index. docs/choosing-a-test.md gives the result.
# With sigma = 0.7 the populations differ only in scale, which gives the size.
seed: 2023
replications: 10000
alpha: 0.05
curve: lorenz
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
sizes: [[30, 30], [100, 100], [30, 150]]
methods: [perm, cjel, adf]
curve_methods: [maxt, supt, gini]
intervals: [maxt, gini]
scenarios:
  spread:
    x: lognormal(0, 0.7)
    y: lognormal(1, sigma)
    vary: {sigma: [0.7, 0.5]}
    baseline: {sigma: 0.7}
