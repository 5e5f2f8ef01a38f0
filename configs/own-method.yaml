# Compares a test of your own with cjel. Running this config runs the code in own_method.py.
# Edit that function and run again: only its results are recomputed.
seed: 2023
replications: 2000
t: [0.2, 0.5, 1]
sizes: [[50, 50]]
methods: [cjel, own_method.py:welch]
scenarios:
  chi2-null:  {x: chi2(4), y: chi2(4)}
  chi2-shift: {x: chi2(4), y: chi2(5.5), baseline: chi2-null}
