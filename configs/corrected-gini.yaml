# The sample's Gini index against its corrected form. Running this runs corrected_gini.py. Then:
#   glorenz-sim query results/corrected-gini.zarr
#   glorenz-sim plot results/corrected-gini.zarr --kind bias --out bias.png
# For exponential incomes the index is 1/2, and the biases are exactly -1 / (2n) and 0.
seed: 1912
replications: 1e5
sizes: [5, 10, 20, 50, 100]
estimators:
  - gini
  - {function: corrected_gini.py:corrected, measure: gini}
scenarios:
  exponential: {x: exponential(1)}
  lognormal: {x: "lognormal(0, 1)"}      # here the correction removes only a part of the bias
