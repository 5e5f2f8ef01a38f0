seed: 1
replications: 300
t: [0.1, 0.3, 0.5, 0.7, 0.9]
sizes: [30, 100, 300]
intervals: [adf, cjel, gini]
scenarios:
  ln: {x: "lognormal(10, sigma)", vary: {sigma: [0.5, 1, 1.5]}}
  gamma: {x: "gamma(2, 3)"}
