# The error rates of glorenz's defaults, where some null is true. docs/choosing-a-test.md gives the
# result. Every finding needs `maxt` to reject, so for equal curves its size bounds the false ones.
seed: 2023
replications: 10000
alpha: 0.05
t: {step: 0.1}
sizes: [100]
methods:
  - {method: maxt, resampling: auto}
  - {method: dominance, resampling: auto}
  - {method: dominance_reverse, resampling: auto}
  - {method: maxt, measure: lorenz, resampling: auto}
  - {method: dominance, measure: lorenz, resampling: auto}
  - {method: dominance_reverse, measure: lorenz, resampling: auto}
intervals:
  - {method: cautious, resampling: auto}
  - {method: cautious_band, resampling: auto}
  - {method: cautious, measure: lorenz, resampling: auto}
  - {method: cautious_band, measure: lorenz, resampling: auto}
  - {method: cautious, measure: gini, resampling: auto}
scenarios:
  # Equal populations
  equal: {x: "lognormal(0, 0.8)", y: "lognormal(0, 0.8)", sizes: [30, [25, 250]]}
  equal-heavy: {x: "pareto(1.8, 1)", y: "pareto(1.8, 1)", sizes: [100, [40, 200]]}
  equal-ties:
    x: topcode(round(lognormal(10, 0.8), 5000), 60000)
    y: topcode(round(lognormal(10, 0.8), 5000), 60000)
  equal-zeros:
    x: &zeros mixture([topcode(exponential(1), 0), lognormal(0, 0.8)], weights=[0.3, 0.7])
    y: *zeros
  equal-debts: {x: &debts "shift(lognormal(0, 1), -0.6487212707)", y: *debts}
  equal-mean-near-0: {x: &poor "shift(lognormal(0, 1), -1.2)", y: *poor}

  # Equal means, so the generalized curves touch at t = 1
  top-heavy:
    x: &light lognormal(0, 0.5)
    y: &heavy lognormal(-1, 1.5)
    sizes: [30, 100, [400, 50], [50, 400], 1000]
  top-mild: {x: *light, y: "lognormal(-0.28, 0.9)", sizes: [[50, 50], [300, 300]]}
  top-gamma: {x: "gamma(4, 0.25)", y: "gamma(0.5, 2)", sizes: [60]}
  top-pareto: {x: "pareto(2.5, 1)", y: "lognormal(0.4308256238, 0.4)"}
  top-ties: {x: "round(scipy.uniform(0.5, 5), 1)", y: "round(exponential(3.0137811120), 1)"}
  top-zeros: {x: "gamma(4, 0.2409973588)", y: *zeros}
  top-debts: {x: "gamma(2, 0.5)", y: *debts}
  top-rich-few:
    x: scale(lognormal(0, 0.5), 1.04)
    y: mixture([lognormal(0, 0.5), scale(lognormal(0, 0.5), 5)], weights=[0.99, 0.01])
  top-hidden-class:
    x: scale(lognormal(0, 0.5), 1.1536262875)
    y: &hidden mixture([lognormal(0, 0.5), lognormal(2.9, 0.2)], weights=[0.99, 0.01])
  top-hidden-far: {x: "lognormal(0.2229102747, 0.3)", y: *hidden}

  # Generalized curves that touch at t = 0.1, or cross at 0.5
  bottom: {x: &spread "lognormal(0.8258985816, 1)", y: *light, sizes: [40, 100, [50, 400]]}
  middle: {x: *light, y: "lognormal(0.2901098834, 1)"}

  # Lorenz curves that meet at t = 0.9 or at 0.1, and equal Gini indices
  lorenz-top: {x: "lognormal(0, 0.7553029199)", y: &pareto "pareto(2.1, 1)", sizes: [100, [300, 60]]}
  lorenz-bottom: {x: "lognormal(0, 1.2823237616)", y: exponential(1)}
  gini-pareto: {x: *pareto, y: &same_gini "lognormal(0, 0.5688674978)", sizes: [100, [50, 400]]}
  gini-exponential: {x: "lognormal(0, 0.9538725524)", y: exponential(1), sizes: [60]}

  # Pairs
  pairs-equal: {x: *heavy, y: *heavy, correlation: 0.8, sizes: [50]}
  pairs-top: {x: *light, y: *heavy, correlation: 0.8}
  pairs-bottom: {x: *spread, y: *light, correlation: 0.5, weights: "lognormal(0, 0.5)"}
  pairs-gini: {x: *pareto, y: *same_gini, correlation: 0.8}

  # Weights
  weights-top: {x: *light, y: *heavy, weights: &weights "lognormal(0, 0.7)", sizes: [80]}
  weights-unlike:
    x: &usual lognormal(0, 0.7)
    y: *usual
    weights: {x: "lognormal(0, 1)", y: "lognormal(0, 0.2)"}
    sizes: [[30, 150]]
  weights-unlike-top:
    x: *light
    y: *heavy
    weights: {x: "lognormal(0, 0.2)", y: "lognormal(0, 0.8)"}
    sizes: [[120, 60]]

  # Surveys. Without `relabel`, each group is a stratum. Pairs share their PSUs.
  strata-equal:
    x: *usual
    y: *usual
    weights: *weights
    clusters: &strata {size: 6, correlation: 0.3, relabel: false}
    sizes: [[36, 144]]
  strata-top: {x: *light, y: *heavy, clusters: *strata, sizes: [120]}
  strata-bottom: {x: *spread, y: *light, clusters: *strata, sizes: [120]}
  strata-gini: {x: *pareto, y: *same_gini, clusters: *strata, sizes: [120]}
  strata-large-top:
    x: *light
    y: *heavy
    clusters: {size: 12, correlation: 0.3, relabel: false}
    sizes: [2520]
  shared-psus-top:
    x: *light
    y: *heavy
    correlation: 0.6
    clusters: {size: 5, correlation: 0.3}
