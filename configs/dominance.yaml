# How often is dominance found where there is none? docs/choosing-a-test.md gives the result.
# `dominance` rejects exactly when the finding is "x dominates", and `maxt` rejects
# whenever some difference is found.
seed: 2023
replications: 10000
alpha: 0.05
t: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
sizes: [[30, 30], [300, 30], [100, 100], [500, 500], [2000, 2000]]
curve_methods: [dominance, mint, supt, maxt]
scenarios:
  equal:      {x: lognormal(0, 0.5), y: lognormal(0, 0.5)}
  # The curve of x is the higher one, except near t = 1.
  crossing:   {x: lognormal(0, 0.5), y: lognormal(-0.2, 0.9)}
  # The means are equal, so the curves touch at t = 1. This is the hardest case.
  touching:   {x: lognormal(0, 0.5), y: lognormal(-0.28, 0.9)}
  heavy-tail: {x: lognormal(0, 0.5), y: lognormal(-1, 1.5)}
  # Here x does dominate.
  dominant:   {x: lognormal(0, 0.5), y: lognormal(-0.25, 0.5)}
