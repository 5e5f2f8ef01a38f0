# A first study. Run it with `glorenz-sim run quick.yaml`, then edit it and run it again:
# only what is missing is computed. docs/config.md lists every key.
seed: 2023                     # the same seed gives the same samples
replications: 2000             # in each cell; 1e6 and 1_000_000 are fine too
alpha: [0.01, 0.05, 0.1]       # nominal levels
t: [0.2, 0.5, 0.8]             # population shares at which the curves are compared
sizes: [[20, 30], [100, 100]]  # pairs of sample sizes
methods: [adf, jel, cjel]      # also ajel, perm, or your own as my_file.py:my_test
scenarios:
  # A baseline is the null scenario that size-adjusted power is measured against.
  chi2-null:  {x: chi2(4), y: chi2(4)}
  chi2-shift: {x: chi2(4), y: chi2(5.5), baseline: chi2-null}

# Optional:
# name: quick                  # default: this file's name
# output: results/quick.zarr   # default: results/<name>.zarr
# curve: lorenz                # compare inequality, in place of generalized Lorenz curves
# curve_methods: [maxt]        # tests on the whole grid of t, such as maxt, mint, supt and gini
# intervals: [cjel, adf]       # measure these intervals' coverage and length
# contrasts: [[adf, cjel]]     # compare two tests' rejection rates
# permutations: 199            # for perm and maxt
# precision: 0.005             # stop a cell once all its standard errors are this small
# cluster: {type: local, workers: 2}
