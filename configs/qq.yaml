# Do the statistics tend to chi-square with 1 degree of freedom as the samples grow? After a run:
#   glorenz-sim plot results/qq.zarr --kind qq --rows t --columns n --out qq.png
#   glorenz-sim query results/qq.zarr --what quantiles
# The population is that of the paper's Table 1. docs/replication.md explains the figure.
seed: 2023
replications: 10000
keep: 10000                    # each test's own statistic, in all of them
t: [0.1, 0.5, 0.9]
sizes: [20, 200, 2000, 20000]
methods: [jel, ajel, cjel]
scenarios:
  chi2-null: {x: chi2(4), y: chi2(4)}
