seed: 1
replications: 200
t: 0.5
sizes: [[20,30], [50,50]]
methods: [adf, cjel]
scenarios:
  spread: {x: "lognormal(-1/8, 0.5)", y: "lognormal(-s*s/2, s)", vary: {s: [0.5, 0.7, 0.9]}}
  scale: {x: "gamma(2, 300)", y: "gamma(2, beta)", vary: {beta: [300, 350, 400, 500]}}
  tails:  {x: "double_pareto(3, 1.5)", y: "double_pareto(a, b)", vary: [{a: 3, b: 1.5}, {a: 2.2, b: 3}], sizes: [[300, 50]]}
  plain: {x: chi2(4), y: chi2(5)}
