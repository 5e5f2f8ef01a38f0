seed: 1
replications: 200
t: [0.25, 0.5, 1]
sizes: [[20,20],[50,50]]
methods: [cjel]
curve_methods:
  - {method: maxt, vary: {permutations: [19, 99]}}
  - {name: yuen, function: "scipy.stats:ttest_ind", vary: {trim: [0, 0.1, 0.2]}}
scenarios:
  shift: {x: "lognormal(0, 0.7)", y: "lognormal(mu, 0.7)", vary: {mu: [0, 0.2, 0.4]}, baseline: {mu: 0}}
