# supt against the bootstrap tests of Barrett, Donald and Bhattacharya (2014).
# All three test the null that x Lorenz-dominates y.
seed: 2014
replications: 10000
curve: lorenz
t: {from: 0.05, to: 0.95, step: 0.05}
alpha: 0.05
sizes: [[300, 300]]
curve_methods: [supt, bdb_sup, bdb_integral]
contrasts: [[supt, bdb_sup], [supt, bdb_integral]]
scenarios:
  equal:
    x: double_pareto(3, 1.5)
    y: double_pareto(3, 1.5)
    sizes: [[300, 300], [300, 50]]
  bottom:                     # x falls short of y among the poor
    x: double_pareto(5, 1.5)
    y: double_pareto(2.2, 3)
  top:                        # the same two, swapped: x falls short among the rich
    x: double_pareto(2.2, 3)
    y: double_pareto(5, 1.5)
