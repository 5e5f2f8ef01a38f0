# How well do intervals for one sample's inequality cover? Running this runs the code in theil.py.
# No scenario has a y, so each replication draws one sample.
seed: 1967
replications: 2000
sizes: [50, 200, 1000]
intervals:
  - gini
  - {name: theil, function: theil.py:theil_interval, measure: theil.py:true_theil}
scenarios:
  lognormal: {x: "lognormal(-s*s/2, s)", vary: {s: [0.5, 1, 1.5]}}   # each has the mean 1
  gamma: {x: gamma(2)}
