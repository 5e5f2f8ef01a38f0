# Compares Yuen's test of trimmed means, in race.py, with `perm` on the means (t = 1), for 12 effects.
# After the run, try `glorenz-sim plot results/race.zarr --kind effect --out race.png`, and
# `glorenz-sim query results/race.zarr` with `--what contrasts` or `--what intervals`.
seed: 2023
replications: 2000
alpha: 0.05
t: 1
sizes: [[40, 40]]
methods:
  - perm
  - {name: yuen, function: race.py:yuen, vectorized: false, options: {trim: 0.1},
     hypothesis: same-distribution}
intervals: [cjel, adf]
contrasts: [[yuen, perm]]
scenarios:
  shift:
    x: lognormal(0, 1)
    y: lognormal(mu, 1)
    vary: {mu: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1]}
    baseline: {mu: 0}
