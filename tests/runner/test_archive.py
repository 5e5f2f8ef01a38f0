"""An archive gives its counts again in an empty folder, and holds nothing private."""

import contextlib
import hashlib
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from glorenz import archive, open_results, query, run_study
from glorenz.errors import GlorenzWarning, InputError
from glorenz.runner.archiving.files import check_has_no_secret
from glorenz.shipped import configs_folder
from glorenz.study.loading import load_study
from glorenz.userinput.yamlfile import as_yaml
from tests.support import NAMES, quietly, sim, small_config, write_config
from tests.test_project import shell

MINE = """
import pathlib
from scipy import stats
from tools.widths import WIDTH

def test(x, y, api_key=None):
    scale = float(pathlib.Path(__file__).with_name("scale.txt").read_text())
    return stats.ttest_ind(x, scale * y).pvalue

def draw(rng, size):
    return rng.gamma(WIDTH, size=size)
"""
SMALL = {"sizes": [[10, 15]], "t": [0.5], "replications": 50}


@pytest.fixture
def run_file(client):
    def run_file(config="study.yaml", **choices):
        return run_study(config, client=client, progress=False, **choices)

    return run_file


def unpacked(zipped="a.zip"):
    with zipfile.ZipFile(zipped) as file:
        file.extractall("reader")
    return Path("reader")


def own_study(tmp_path, **options):
    """With its code and one of its income files outside the config's folder."""
    for folder in "project/data", "code/tools", "private":
        Path(folder).mkdir(parents=True)
    Path("code/mine.py").write_text(MINE)
    Path("code/tools/widths.py").write_text("WIDTH = 3")
    Path("code/scale.txt").write_text("1.1")
    incomes = np.random.default_rng(1).lognormal(10, 1, (2, 60)).round(2)
    for name, values in zip(("project/data/pay.csv", "private/b.csv"), incomes, strict=True):
        Path(name).write_text("\n".join(["wage", *map(str, values)]))
    far = f'mixture([constant(0), resample("{tmp_path}/private/b.csv", "wage")], weights=[1, 9])'
    return write_config(
        "project/study.yaml",
        **SMALL,
        curve_methods=[{"function": "../code/mine.py:test", "vectorized": False, **options}],
        estimators=["gini"],
        scenarios={
            NAMES[3]: {"x": 'resample("data/pay.csv", "wage")', "y": far},
            "own": {
                "x": f"scale(sampler('{tmp_path}/code/mine.py:draw'), s)",
                "y": "gamma(3)",
                "vary": {"s": [1, 2]},
            },
        },
    )


def follow(commands, run_file):
    """As a shell would, but in this process and on its cluster, which is far quicker."""
    for line in commands.splitlines():
        match line.split():
            case ["glorenz-sim", "run", config, "--output", store]:
                run_file(config, output=store)
            case ["glorenz-sim", *arguments, ">", file]:
                Path(file).write_bytes(sim(*arguments).stdout_bytes)
            case ["diff", first, second]:
                assert Path(first).read_text() == Path(second).read_text()
            case _:
                pytest.fail(line)


@pytest.mark.parametrize("in_a_shell", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_reader_who_follows_the_readme_gets_the_archived_counts(run_file, tmp_path, in_a_shell):
    config = own_study(tmp_path)
    original = run_file(config)
    done = sim("archive", config, "a.zip")
    assert "leaves out data/pay.csv, outside-2/b.csv, outside-1/scale.txt." in done.output
    reader = unpacked()
    readme = (reader / "README.md").read_text()
    assert hashlib.sha256(Path("private/b.csv").read_bytes()).hexdigest() in readme
    assert f"numpy=={np.__version__}\n" in (reader / "requirements.txt").read_text()

    Path("project/data").rename(reader / "data")
    Path("private").rename(reader / "outside-2")
    Path("code/scale.txt").rename(reader / "outside-1/scale.txt")
    for folder in "project", "code", "results":
        shutil.rmtree(folder)
    (commands,) = re.findall(r"```sh\n(.*?)```", readme, re.S)
    assert commands.count("diff") == 2
    with contextlib.chdir(reader):
        if in_a_shell:
            shell(commands)
        else:
            follow(commands, run_file)
    for store in "archived", "rerun":
        cube = open_results(reader / store / "results.zarr").reset_coords(drop=True)
        # The counts are whole numbers. The last digit of a sum rests on the order of its terms.
        xr.testing.assert_allclose(cube, original.reset_coords(drop=True), rtol=1e-9)


def test_it_holds_no_secret_no_income_and_no_path_of_the_author(run_file, tmp_path):
    config = Path(own_study(tmp_path, options={"api_key": "s3cr3t-value"}))
    cluster = {"address": "tcp://127.0.0.1:8786"}
    text = json.dumps(json.loads(config.read_text()) | {"cluster": cluster}, indent=1)
    config.write_text(f"# the key was s3cr3t-older\n{text}")
    run_file(config)
    archive(config, "a.zip")
    files = [path for path in unpacked().rglob("*") if path.is_file()]
    assert not {"pay.csv", "b.csv", "scale.txt"} & {path.name for path in files}
    cube = open_results("a.zip")
    everything = b"".join(path.read_bytes() for path in files).decode(errors="replace")
    everything += str(cube.to_dict())
    for private in "s3cr3t", str(tmp_path), "8786":
        assert not re.search(rf"(?<![\d.]){re.escape(private)}(?!\d)", everything)
    assert "Put them back" in Path("reader/README.md").read_text()
    assert cube["true_curve"][0, 0].notnull().sum() == 6  # steps of 12 of the file's 60 rows

    Path("code/mine.py").write_text(f"{MINE}\n# as in s3cr3t-value")
    with pytest.raises(InputError, match=r"mine\.py, line 13, seems to hold a secret"):
        archive(config, "b.zip")
    assert not Path("b.zip").exists()
    archive(config, "b.zip", code_is_public=True)


def test_own_code_that_would_not_give_the_stored_counts(run_file):
    Path("p.txt").write_text("0.3")
    code = "import os, pathlib\ndef read(x, y): return float(pathlib.Path('p.txt').read_text())\n"
    Path("mine.py").write_text(
        code + "def noisy(x, y): return int.from_bytes(os.urandom(4)) / 2**32"
    )
    own = [{"function": f"mine.py:{name}", "vectorized": False} for name in ("read", "noisy")]
    with quietly():
        run_file(write_config(**SMALL, methods=[], curve_methods=own))
    with pytest.warns(GlorenzWarning, match="does not repeat itself"):
        assert archive("study.yaml", "a.zip") == ["p.txt"]
    assert "its counts will differ" in (unpacked() / "README.md").read_text()

    Path("p.txt").write_text("0.01")
    with (
        pytest.warns(GlorenzWarning, match="no longer returns what it did"),
        pytest.raises(InputError, match="results that it lacks, such as 'read'"),
    ):
        archive("study.yaml", "b.zip")


@pytest.mark.parametrize(
    ("line", "is_secret"),
    [
        ('API_KEY = "abcdefgh"', True),
        ("connect(password='hunter2')", True),
        ('headers = {"token": "abcdefgh"}', True),
        ('url = "postgres://ann:pw@localhost/pay"', True),
        ('url = "https://localhost/pay?year=2020&token=abcdef123"', True),
        ('frame.sort(key="income")', False),
        ('token = os.environ["MY_TOKEN"]', False),
        ('TOKEN_VARIABLE = "MY_TOKEN"', False),
        ("# see https://localhost/paper?page=123456", False),
    ],
)
def test_secrets_in_code_are_told_from_other_text(line, is_secret):
    Path("mine.py").write_text(line)
    if is_secret:
        with pytest.raises(InputError, match="line 1"):
            check_has_no_secret(Path("mine.py"), [])
    else:
        check_has_no_secret(Path("mine.py"), [])


def test_the_config_gives_the_counts_of_a_store_with_a_history(run_file):
    """An earlier config had another method, an odd level, and a finer precision."""
    design = {"replications": 5000, "sizes": [[10, 15]], "t": [0.5]}
    run_file(write_config(**design, precision=0.012, alpha=[0.05, 0.0125]))
    stored = run_file(write_config(**design, precision=0.03, methods=["jel"]))
    archive("study.yaml", "a.zip")
    archived = open_results("a.zip")
    assert archived["test"].data.tolist() == ["jel"]
    assert len(np.unique(archived["replications"])) == 2
    np.testing.assert_array_equal(
        archived["pvalue_counts"], stored["pvalue_counts"].sel(test=["jel"])
    )
    again = run_file(unpacked() / "study.yaml", output="again.zarr")
    assert again.equals(archived)


def test_the_kept_values_come_back_too(run_file):
    methods = {"methods": ["jel"], "intervals": ["adf"], "confidence": [0.9, 0.95]}
    run_file(write_config(**SMALL, **methods, keep=40))
    write_config(**SMALL, **methods, keep=20)
    archive("study.yaml", "a.zip")
    run_file(unpacked() / "study.yaml", output="again.zarr")
    archived = query("a.zip", what="replications")
    assert archived["replication"].max() == 39
    pd.testing.assert_frame_equal(query("again.zarr", what="replications"), archived)
    assert Path("reader/archived/quantiles.csv").exists()

    run_file(write_config(**SMALL, **methods, keep=20, estimators=["gini"]))
    with pytest.raises(InputError, match="needs `keep: 40` in the config"):
        archive("study.yaml", "b.zip")


def test_the_archive_follows_a_run_with_other_replications(run_file):
    run_file(write_config(**SMALL), replications=30, output="other.zarr")
    with pytest.warns(GlorenzWarning, match="has 30 replications where the config asks for 50"):
        archive("study.yaml", "a.zip", store="other.zarr")
    assert load_study(unpacked() / "study.yaml").settings.replications == 30


def test_results_that_no_config_would_give_are_refused(run_file):
    run_file(write_config(**SMALL), where={"scenario": "null"})
    with pytest.raises(InputError, match="last run has not finished.* 'shift'"):
        archive("study.yaml", "a.zip")
    run_file(replications=80)
    write_config(**SMALL, methods=["adf", "cjel"])
    with pytest.raises(InputError, match="results that it lacks, such as 'cjel'"):
        archive("study.yaml", "a.zip")
    run_file()
    with pytest.raises(InputError, match="fewer replications.*run study.yaml .*--replications 80"):
        archive("study.yaml", "a.zip")
    write_config(**SMALL, seed=8)
    with pytest.raises(InputError, match="seed: 7 in the store"):
        archive("study.yaml", "a.zip")
    assert not Path("a.zip").exists()


def test_it_replaces_a_file_only_when_asked_and_an_input_never(run_file):
    run_file(write_config(**SMALL))
    archive("study.yaml", "a.zip")
    content = Path("a.zip").read_bytes()
    with pytest.raises(InputError, match="add --overwrite"):
        archive("study.yaml", "a.zip")
    with pytest.raises(InputError, match="one of this command's inputs"):
        archive("study.yaml", "a.zip", store="a.zip", overwrite=True)
    with pytest.raises(InputError, match="lies within the store"):
        archive("study.yaml", "results/study.zarr/a.zip")
    with pytest.raises(InputError, match=r"End its name in \.zip"):
        archive("study.yaml", "study.yaml", overwrite=True)
    archive("study.yaml", "a.zip", overwrite=True)
    assert Path("a.zip").read_bytes() == content


def test_cells_may_have_fewer_replications(run):
    counts = {"null": {"30x30": 20}}
    cube = run(replications=70, cell_replications=counts)
    assert cube["replications"].max(["t", "test"]).data.tolist() == [[70, 20], [70, 70]]
    overridden = load_study(small_config(cell_replications=counts), replications=90)
    assert overridden.replications_of(1) == 90
    for wrong, problem in [
        ({"nul": {}}, "no such scenario"),
        ({"null": {"9x9": 1}}, "no sizes"),
        ({"null": {"30x30": 601}}, "more than `replications`"),
    ]:
        with pytest.raises(InputError, match=problem):
            load_study(small_config(cell_replications=wrong))


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        path
        for path in sorted(configs_folder().glob("*.yaml"))
        if "\nscenarios:" in path.read_text()
    ],
    ids=lambda path: path.stem,
)
def test_every_shipped_study_is_the_same_once_it_is_written_out(path):
    def identity(study):
        scenarios = [(s.name, s.identities, s.baseline, s.sizes) for s in study.scenarios]
        return scenarios, [(c.name, c.fingerprint) for c in study.columns], study.config

    shutil.copytree(configs_folder(), ".", dirs_exist_ok=True)
    study = load_study(path.name)
    Path("written.yaml").write_text(as_yaml(study.config))
    assert identity(load_study("written.yaml")) == identity(study)
