# Every method on many kinds of incomes. docs/choosing-a-test.md gives the result.
# It takes a while: `--dry-run` estimates how long, and `--replications 2000` gives a first look.
name: calibration
seed: 2023
replications: 20000
t: [0.1, 0.3, 0.5, 0.7, 0.9]
sizes: [[20, 30], [100, 100], [50, 200], [500, 500]]
methods: [adf, jel, ajel, cjel, perm]
curve_methods: [maxt, joint, xu, xu_reverse]
permutations: 199
scenarios:
  # The paper's distributions
  chi2-null:        {x: chi2(4), y: chi2(4)}
  chi2-shift:       {x: chi2(4), y: chi2(5.5), baseline: chi2-null}
  exp-null:         {x: exponential(4), y: exponential(4)}
  exp-shift:        {x: exponential(4), y: exponential(2), baseline: exp-null}
  halfnormal-null:  {x: halfnormal(1), y: halfnormal(1)}
  halfnormal-shift: {x: halfnormal(1), y: halfnormal(1.5), baseline: halfnormal-null}

  # Models of real incomes
  lognormal-null:   {x: lognormal(10, 0.8), y: lognormal(10, 0.8)}
  lognormal-shift:  {x: lognormal(10, 0.8), y: lognormal(10.3, 0.8), baseline: lognormal-null}
  singh-maddala-null:
    x: singh_maddala(2.8, 40000, 1.7)
    y: singh_maddala(2.8, 40000, 1.7)
  singh-maddala-shift:
    x: singh_maddala(2.8, 40000, 1.7)
    y: singh_maddala(2.8, 48000, 1.7)
    baseline: singh-maddala-null

  # Log incomes, as in the paper's applications
  log-null:  {x: log(lognormal(10, 0.8)), y: log(lognormal(10, 0.8))}
  log-shift: {x: log(lognormal(10, 0.8)), y: log(lognormal(10.3, 0.8)), baseline: log-null}

  # Ties: incomes reported to the nearest 5,000, and top-coded
  tied-null:
    x: topcode(round(lognormal(10, 0.8), 5000), 100000)
    y: topcode(round(lognormal(10, 0.8), 5000), 100000)
  tied-shift:
    x: topcode(round(lognormal(10, 0.8), 5000), 100000)
    y: topcode(round(lognormal(10.3, 0.8), 5000), 100000)
    baseline: tied-null

  # Different populations whose curves cross at one t, where the pointwise null holds. mu solves
  # GL_x(t) = GL_y(t), with GL(t) = exp(mu + sigma^2 / 2) Phi(Phi^-1(t) - sigma).
  cross-at-0.1: {x: lognormal(0, 0.5), y: lognormal(0.8258985816, 1)}
  cross-at-0.5: {x: lognormal(0, 0.5), y: lognormal(0.2901098834, 1)}
  cross-at-0.9: {x: lognormal(0, 0.5), y: lognormal(-0.1270344466, 1)}
