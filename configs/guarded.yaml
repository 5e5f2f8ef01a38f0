# The guarded test beside the standard one, where that rejects too often.
# docs/choosing-a-test.md gives the result. mu = 0 gives the size, and mu = 0.3 a power.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
curve_methods: [maxt, {name: guarded, method: maxt, resampling: guarded}]
scenarios:
  # 5 + 5, 10 + 10 and 5 + 30 PSUs of 15. Each group is a stratum, so `maxt` uses Student's t.
  few-psus:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: lognormal(0, 0.7)
    clusters: {size: 15, correlation: 0.3, relabel: false}
    sizes: [[75, 75], [150, 150], [75, 450]]
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
  unlike-weights:
    x: lognormal(0, 0.7)
    y: lognormal(mu, 0.7)
    weights: {x: lognormal(0, 1), y: lognormal(0, 0.2)}
    sizes: [[100, 100], [30, 1000]]
    vary: {mu: [0, 0.3]}
    baseline: {mu: 0}
