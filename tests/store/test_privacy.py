"""A store is made to be published, so it tells no secret and no single income.

The fixtures are stores of older formats, with the configs that were run into them and their files.
Their secrets all start with "made-up", but for one number.
"""

import json
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import glorenz
from glorenz.errors import InputError
from tests.known import ROOT
from tests.support import sim

pytestmark = pytest.mark.filterwarnings("ignore::glorenz.errors.GlorenzWarning")

SECRET = re.compile(r".{0,40}(?:made-up|4d,e|987654321).{0,20}")
COUNTS = ["replications", "rejections", "curve_replications", "curve_rejections", "curve_failed"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture
def old_store():
    with zipfile.ZipFile(ROOT / "tests/store/format-3-secrets.zip") as archive:
        archive.extractall()
    return "study.zarr"


@pytest.fixture
def run(client):
    def run(config="study.yaml", output="new.zarr", **options):
        return glorenz.run_study(config, output=output, client=client, progress=False, **options)

    return run


def text_of(path):
    """All that a reader without glorenz can get from a store or a file."""
    if Path(path).is_file():
        return Path(path).read_bytes().decode(errors="replace")
    with warnings.catch_warnings(action="ignore"):
        cube = xr.open_zarr(path).load()
    texts = [v.to_numpy().tolist() for v in cube.variables.values() if v.dtype.kind in "OTU"]
    return f"{texts} {[file.read_text() for file in Path(path).rglob('zarr.json')]}"


def edit(old, new):
    text = Path("study.yaml").read_text()
    assert old in text
    Path("study.yaml").write_text(text.replace(old, new))


def secrets_in_outputs(results):
    glorenz.export(results, "all.zarr")
    glorenz.export(results, "adf.nc", where={"method": "adf"})
    glorenz.report(results, "report.html", where={"scenario": "own", "t": "all"})
    return SECRET.findall("".join(map(text_of, ["all.zarr", "adf.nc", "report.html"])))


@pytest.mark.usefixtures("old_store")
def test_a_new_store_and_its_outputs_hold_no_secret(run):
    run("earlier.yaml")
    cube = run()
    assert "refused ['***'" in "".join(cube["curve_first_error"].data.ravel())
    assert "slow ['***'" in "".join(cube["curve_first_warning"].data.ravel())
    assert SECRET.findall(text_of("new.zarr")) == []
    assert secrets_in_outputs(cube) == []
    options = json.loads(cube.attrs["config"])["curve_methods"][0]["options"]
    assert options["source"] == "postgres://***@db.invalid/x"
    assert options["trim"] == 0.1


def test_the_outputs_of_an_old_store_hold_no_secret(old_store):
    assert SECRET.findall(text_of(old_store))
    assert secrets_in_outputs(old_store) == []
    glorenz.merge([old_store], "merged.zarr")
    glorenz.export(xr.open_zarr(old_store), "plain.nc")
    printed = sim("query", old_store, "--format", "csv").stdout + sim("status", old_store).stdout
    assert SECRET.findall(text_of("merged.zarr") + text_of("plain.nc") + printed) == []


def test_an_old_store_extends_without_recomputing_and_loses_its_secrets(old_store):
    before = glorenz.open_results(old_store)
    for config in "study.yaml", "earlier.yaml":
        done = sim("run", config, "--output", old_store)
        assert "Nothing to compute" in done.stdout
        assert "have changed" not in done.stderr
        assert SECRET.findall(text_of(old_store)) == []
    after = glorenz.open_results(old_store)
    xr.testing.assert_equal(
        after[COUNTS].reset_coords(drop=True), before[COUNTS].reset_coords(drop=True)
    )


@pytest.mark.slow
def test_an_old_store_with_secrets_extends_to_the_counts_of_a_fresh_run(old_store, run):
    fresh, extended = run(replications=60), run(output=old_store, replications=60)
    for name in COUNTS:
        assert_array_equal(extended[name].reindex_like(fresh[name]), fresh[name])


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_run_takes_the_secrets_out_of_an_earlier_format(name):
    with zipfile.ZipFile(ROOT / "tests/store/format-1-and-2-secrets.zip") as archive:
        archive.extractall()
    assert SECRET.findall(text_of(f"{name}.zarr"))
    assert "Nothing to compute" in sim("run", f"{name}.yaml", "--output", f"{name}.zarr").stdout
    assert SECRET.findall(text_of(f"{name}.zarr")) == []


@pytest.mark.slow
def test_an_old_store_merges_with_a_new_one(old_store, run):
    new = run(replications=60)
    merged = glorenz.merge([old_store, "new.zarr"], "merged.zarr")
    for name in COUNTS:
        assert_array_equal(merged[name].reindex_like(new[name]), new[name])
    assert SECRET.findall(text_of("merged.zarr")) == []


@pytest.mark.parametrize("secret", ["made-up-1a", slow("made-up-2b"), slow("made-up-3c")])
def test_a_changed_secret_of_a_method_is_noticed(old_store, secret):
    glorenz.export(old_store, "masked.zarr")
    edit(secret, "another")
    planned = sim("run", "study.yaml", "--output", "masked.zarr", "--dry-run")
    assert re.search("'with_key'.*changed", planned.output)


@pytest.mark.parametrize("secret", [slow("made-up-6g"), "made-up-7h", slow("made-up-8i")])
def test_a_changed_secret_of_a_sampler_is_noticed(old_store, run, secret):
    glorenz.export(old_store, "masked.zarr")
    edit(secret, "made-up-anew")
    with pytest.raises(InputError, match="does not fit") as refusal:
        run(output="masked.zarr")
    assert SECRET.findall(str(refusal.value)) == []


def test_a_guess_cannot_be_tried_against_the_quick_fingerprint(old_store):
    plain = xr.open_zarr(old_store).load()
    quick = dict(
        zip(plain["curve_method"].data, plain["curve_method_fingerprint"].data, strict=True)
    )
    glorenz.export(old_store, "all.nc")
    for method in "with_key", "two.a", "two.b":
        assert quick[method] not in text_of("all.nc")


def test_a_config_from_a_store_is_not_run_with_its_masks(old_store, run):
    config = json.loads(glorenz.open_results(old_store).attrs["config"])
    without_tests = config | {"curve_methods": [], "contrasts": []}
    without_samplers = config | {"scenarios": {"file": config["scenarios"]["file"]}}
    for masked in without_tests, without_samplers:
        with pytest.raises(InputError, match="Put the secret in its place"):
            run(masked)


def stored_options(run, options):
    def talkative(x, y, **given):
        raise ValueError(" ".join(f"{value}" for value in given.values()).rjust(510, "."))

    own = {"function": talkative, "vectorized": False, "measure": "mean", "on_error": "undefined"}
    config = {
        "seed": 1,
        "replications": 2,
        "sizes": [[5, 5]],
        "curve_methods": [own | {"options": options}],
        "scenarios": {"s": {"x": "chi2(4)", "y": "chi2(4)"}},
    }
    return json.loads(run(config).attrs["config"])["curve_methods"][0]["options"]


def test_secrets_are_found_under_their_usual_names_and_within_text(run):
    names = ["key", "APIKEY", "accessToken", "client_secret", "db_passwd", "PWD", "credentials"]
    options = {name: f"made-up-{name}" for name in names} | {
        "dsn": "host=db.invalid password=made-up-1 user=ann",
        "odbc": "Server=db.invalid;Pwd=made-up-2;",
        "headers": ["Authorization: Bearer made-up-3"],
        "mirrors": [{"url": "https://made-up-4@h.invalid/x"}, "https://h.invalid/?sig=made-up-5"],
        "pasted": "ftp://ann:made-up/6@h.invalid/x",
        "token": "made-up-and-cut-short",  # at the end of the message
    }
    assert stored_options(run, options)["dsn"] == "host=db.invalid password=*** user=ann"
    assert SECRET.findall(text_of("new.zarr")) == []


def test_other_options_are_stored_as_they_are(run):
    options = {"tukey": "hsd", "keyword": "a", "two_pass": True, "low_pass": 0.5, "tokenizer": "b"}
    options |= {"url": "https://h.invalid/pay.csv", "formula": "y = a + b"}
    assert stored_options(run, options) == options


# Single incomes

FILE = 'resample("pay.csv", "wage")'


def write_incomes(rows):
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame({"wage": np.sort(rng.lognormal(1, 0.5, rows)), "w": np.ones(rows)})
    frame.loc[: rows // 4 - 1, "w"] = 3  # the poorest quarter has half of the weight
    frame.to_csv("pay.csv", index=False)
    return frame["wage"].to_numpy()


def study_of(x, t, **changes):
    scenarios = {"s": {"x": x}}
    study = {"seed": 1, "replications": 2, "sizes": [30], "intervals": ["adf"], "t": t}
    return study | {"scenarios": scenarios} | changes


def known_points(cube):
    """The t at which the store gives away x's curve, in whichever variable."""
    points = set(cube["true_t"].data[cube["true_curve"].sel(population="x").notnull().data[0]])
    for name in "true_difference", "interval_true_difference":
        is_known = cube[name].notnull()
        points |= set(cube["t"].data[is_known.any(set(is_known.dims) - {"t"}).data])
    return sorted(points)


@pytest.mark.parametrize(("rows", "steps"), [slow(19, 1), (60, 5), slow(200, 20), slow(1000, 100)])
def test_a_files_curve_is_stored_exactly_but_only_in_steps_of_ten_rows(run, rows, steps):
    incomes = write_incomes(rows)
    run(study_of(FILE, [0.001, 0.2, 0.205]))
    cube = run(study_of(FILE, [0.199, 0.2000001, 0.21]))  # a later run adds no point either
    points = np.arange(steps + 1) / steps
    assert known_points(cube) == points.tolist()
    sums = [incomes[: round(t * rows)].sum() / rows for t in points]
    assert_allclose(cube["true_curve"].sel(population="x", true_t=points)[0], sums)


@pytest.mark.parametrize(
    ("x", "steps"),
    [
        (f"log(shift({FILE}, 1))", 20),
        ('resample("pay.csv", "wage", weight="w")', 10),  # a tenth has 10 of the heavy rows
        ('resample("pay.csv", "wage", where="w = 3")', 5),
        (f"mixture([{FILE}, shift(chi2(4), 100)])", 1),  # the file fills only the lower half
        slow("chi2(4)", 100),
    ],
)
def test_the_steps_count_the_rows_behind_any_population(run, x, steps):
    write_incomes(200)
    assert known_points(run(study_of(x, [0.5]))) == (np.arange(steps + 1) / steps).tolist()


def test_no_single_number_is_an_income(run):
    incomes = write_incomes(61)

    def median(population):
        return population.median()

    def around_the_median(x):
        return np.median(x) - 0.5, np.median(x) + 0.5

    own = {"function": around_the_median, "measure": median, "vectorized": False}
    cube = run(study_of(FILE, [0.5], intervals=[own, "gini"], replications=50))
    truth = cube["curve_interval_true_difference"].squeeze("scenario")
    gini = np.abs(incomes[:, None] - incomes).mean() / (2 * incomes.mean())
    assert_allclose(truth, [np.nan, gini])
    assert (cube["curve_interval_coverage"] > 0.5).all()

    # The largest difference on a grid of one small t is that of the lowest income.
    scenarios = {"s": {"x": FILE, "y": "chi2(4)"}}
    two = study_of(FILE, [0.01], scenarios=scenarios, sizes=[[30, 30]], curve_methods=["maxt"])
    assert run(two, "two.zarr")["curve_true_difference"].isnull().all()


@pytest.mark.parametrize("what", ["interval", "estimator"])
def test_the_bias_at_close_t_does_not_give_the_slope_away(run, what):
    """With n = 5, its second differences at these t would be the gaps between the incomes."""
    write_incomes(60)
    apart = study_of(FILE, [0.25, 0.4, 0.7], sizes=[5], estimators=["generalized"], replications=20)
    before = run(apart)[f"{what}_bias"].squeeze()
    assert before.notnull().all()
    run(apart | {"t": [0.26, 0.27, 0.41]}, "other.zarr")
    merged = glorenz.merge(["new.zarr", "other.zarr"], "merged.zarr")
    extended = run(apart | {"t": [0.26, 0.27, 0.41]})
    for cube in merged, extended:
        bias = cube[f"{what}_bias"].squeeze().dropna("t")
        assert bias.equals(before.sel(t=[0.4, 0.7]))  # one ends a step, and one stands alone
        assert cube[f"{what}_rmse"].notnull().sum() == 2
        assert cube["interval_coverage"].notnull().all()
    more = run(apart | {"replications": 40})
    assert more[f"{what}_bias"].notnull().sum() == 2


def test_a_stored_exception_quotes_no_income(run):
    write_incomes(60)

    def fussy(x):
        raise ValueError(f"bad value {x[0]}")

    own = {"function": fussy, "measure": "mean", "vectorized": False, "on_error": "undefined"}
    scenarios = {"file": {"x": FILE}, "made up": {"x": "chi2(4)"}}
    cube = run(study_of(FILE, [0.5], intervals=[own], scenarios=scenarios))
    of_file, made_up = cube["curve_interval_first_error"].data.ravel()
    assert re.match(r"replication 0: ValueError: bad value #\D*$", of_file)
    assert re.match(r"replication 0: ValueError: bad value \d+\.\d+", made_up)


def test_the_plot_of_a_small_files_curve_joins_the_stored_points(run):
    write_incomes(60)
    (line,) = glorenz.plot(run(study_of(FILE, [0.5])), kind="curves").axes[0].lines
    assert line.get_xdata().tolist() == [0, 0.2, 0.4, 0.6, 0.8, 1]


def test_a_file_of_fewer_than_ten_rows_leaves_no_true_value(run):
    write_incomes(9)
    cube = run(study_of(FILE, [1], intervals=["adf", "gini"]))
    assert known_points(cube) == [0]
    assert cube["curve_interval_true_difference"].isnull().all()


def test_nulls_and_coverage_are_judged_as_if_nothing_were_withheld(old_store, run):
    exact = glorenz.open_results(old_store).sel(scenario="file")
    new = run().sel(scenario="file")
    assert exact["true_difference"].notnull().all()
    assert_allclose(new["true_difference"], exact["true_difference"].where(exact["t"] == 0.2))
    for name in "null_state", "interval_covered", "interval_coverage":
        assert_allclose(new[name], exact[name])
    is_apart = exact["t"] < exact["t"].max()  # the last is close to the one before
    assert_allclose(new["interval_bias"], exact["interval_bias"].where(is_apart))
    rows = glorenz.query("new.zarr", where={"scenario": "file", "method": "adf"})
    assert set(rows["kind"]) == {"power"}


@pytest.mark.slow
def test_an_old_stores_incomes_are_in_nothing_that_is_written_from_it(old_store, run):
    def points(cube):
        return known_points(cube.sel(scenario=["file"]))

    assert len(points(glorenz.open_results(old_store))) == 101
    assert points(glorenz.export(old_store, "all.nc")) == [0, 1]
    run(replications=60)
    assert points(glorenz.merge([old_store], "alone.zarr")) == [0, 1]
    merged = glorenz.merge([old_store, "new.zarr"], "merged.zarr")
    assert points(merged) == [0, 0.2, 0.4, 0.6, 0.8, 1]  # as the new store has them
    run("earlier.yaml", old_store)
    assert points(glorenz.open_results(old_store)) == [0, 1]
    run("study.yaml", old_store)
    assert points(glorenz.open_results(old_store)) == [0, 0.2, 0.4, 0.6, 0.8, 1]
