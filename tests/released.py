"""Prints seeded p-values and counts of the library, `compare` and a study, as JSON.

It names each method whose results are still those of a release. reference/released.json is the
output of the same calls in releases: 0.1.0 for the library, and 0.2.0 for the rest.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import glorenz

POINTWISE = ["adf", "jel", "ajel", "cjel", "perm"]
WHOLE_CURVE = ["joint", "maxt", "xu", "supt", "mint"]
WHOLE_CURVE += [f"{name}_reverse" for name in WHOLE_CURVE[2:]]
T = [0.2, 0.5, 0.9, 1]

rng = np.random.default_rng(1)
X, Y, W = rng.lognormal([[0], [-0.15], [0]], 0.7, (3, 60)).round(1) + 0.1


def library():
    found = {}
    forms = {
        "plain": {},
        "weighted": {"x_weights": W, "y_weights": W[::-1]},
        "paired": {"paired": True},
    }
    for form, options in forms.items():
        seeded = options | {"rng": 2, "permutations": 199}
        found[f"gini {form}"] = glorenz.gini_test(X, Y, method="perm", **seeded).pvalue
        for curve in "generalized", "lorenz":
            is_papers = (form, curve) == ("plain", "generalized")
            for name in POINTWISE if is_papers else ["adf", "cjel", "perm"]:
                result = glorenz.ordinate_test(X, Y, T, method=name, curve=curve, **seeded)
                found[f"{name} {curve} {form}"] = result.pvalue
            for name in WHOLE_CURVE:
                result = glorenz.curve_test(X, Y, T, method=name, curve=curve, **seeded)
                found[f"{name} {curve} {form}"] = result.pvalue
    return found


def compare():
    found = {}
    frame = pd.DataFrame({"group": np.repeat(["a", "b"], 60), "pay": [*X, *Y], "w": [*W, *W[::-1]]})
    frame["psu"] = np.arange(120) // 3
    forms = {
        "plain": {"methods": "cjel,perm"},
        "clusters": {"methods": "adf,perm", "psu": "psu", "weight": "w", "resampling": "standard"},
    }
    for form, options in forms.items():
        result = glorenz.compare(frame, value="pay", by="group", t=T, progress=False, **options)
        found[f"compare {form}"] = [
            *result.curve_tests["pvalue"][:5],
            *result.tests["pvalue"],
            *result.ordinates["interval_low"],
            result.gini.interval_high,
            result.gini.pvalue,
        ]
    return found


def study():
    config = {
        "seed": 3,
        "replications": 40,
        "sizes": [[20, 30]],
        "t": T,
        "alpha": [0.05, 0.2, 0.5],
        "permutations": 39,
        "methods": POINTWISE,
        "curve_methods": [*WHOLE_CURVE, "gini"],
        "intervals": ["adf", "cjel", "maxt", "gini"],
        "scenarios": {"shift": {"x": "chi2(4)", "y": "chi2(4.5)"}},
    }
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        cube = glorenz.run_study(config, client=client, output="study.zarr", progress=False)
    names = "rejections", "curve_rejections", "interval_covered", "curve_interval_covered"
    return {f"study {name}": cube[name].to_numpy().ravel() for name in names}


if __name__ == "__main__":
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = library() | compare() | study()
    slower = [warning for warning in caught if "slower" in str(warning.message)]
    print(f"{len(slower)} warning(s) of lost speed", file=sys.stderr)
    lines = (f'"{key}": {json.dumps(np.ravel(value).tolist())}' for key, value in results.items())
    print("{\n" + ",\n".join(lines) + "\n}")
