"""The project as a whole: its layers, its wheel, and the examples in its docs."""

import ast
import doctest
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import glorenz
from benchmarks.kernels import Case
from tests.known import ROOT
from tests.support import BIN

# Each part may import only from the lines above its own.
LAYERS = [
    {"arrays", "clock", "cores", "errors", "shipped", "threads", "versions"},
    {"urls"},
    {"progress", "userinput", "inference", "output"},
    {"data", "cluster", "summaries"},
    {"study", "comparison"},
    {"simulation", "store"},
    {"results"},
    {"runner"},
    {"paper"},
    {"cli"},
]
SOURCES = sorted((ROOT / "glorenz").rglob("*.py"))
ENVIRONMENT = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def shell(script, **environment):
    done = subprocess.run(
        ["bash", "-ec", script], capture_output=True, text=True, env=ENVIRONMENT | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def test_imports_point_one_way():
    level = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    for source in SOURCES:
        own = source.relative_to(ROOT / "glorenz").parts[0].removesuffix(".py")
        nodes = [
            n for n in ast.walk(ast.parse(source.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        parts = {n.module.split(".")[1] for n in nodes if n.module.startswith("glorenz.")}
        assert own == "__init__" or all(level[part] < level[own] for part in parts - {own}), source
        if any(n.module.partition(".")[0] in ("dask", "distributed") for n in nodes):
            assert own in ("cluster", "runner"), source
        assert own != "cluster" or "inference" not in parts, source


@pytest.mark.parametrize(
    "source", [s for s in SOURCES if ">>>" in s.read_text()], ids=lambda s: s.name
)
def test_docstring_examples(source):
    module = importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", [name for name in glorenz.__all__ if name.islower()])
def test_help_lists_the_parameters_the_result_and_an_example(name):
    function = getattr(glorenz, name)
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
    assert [word for word in named if not re.search(rf"\b{word}\b", function.__doc__)] == []
    assert re.search("Returns.*Example", function.__doc__, re.S)


def test_the_readmes_commands_and_the_python_in_the_docs():
    """`make` and `pip` lines are what `.ci/run` and the wheel tests run."""
    script = "".join(b for b in blocks("README.md", "sh") if not re.search("^(make|pip) ", b, re.M))
    output = shell(script).stdout
    for shown in blocks("README.md", "text"):
        assert shown in output
    pages = ["README.md", *sorted((ROOT / "docs").glob("*.md"))]
    Path("examples.py").write_text("\n".join(b for page in pages for b in blocks(page, "python")))
    assert "H0: GL_x(t) = GL_y(t)" in shell("python examples.py").stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_links_in_the_docs_lead_somewhere():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, file, anchor)


def test_the_benchmarks_peers_agree_with_us():
    Case("chi2(4)", "chi2(5.5)").check(2)


def unpack_the_wheel():
    shell(f"cd '{ROOT}'; python -m hatchling build -t wheel -d '{Path.cwd()}'")
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")


def test_the_wheel_has_the_files_that_are_not_code():
    unpack_the_wheel()
    shell("glorenz-sim init paper; glorenz-sim init slurm", PYTHONPATH="site")
    for name in "configs/paper.yaml", "jobs/slurm.sh", "results/report/report.html":
        assert Path("site/glorenz", name).is_file()


@pytest.mark.slow
def test_the_wheel_runs_where_neither_it_nor_the_home_can_be_written():
    unpack_the_wheel()
    # A file in place of a folder stops even root from writing there.
    for blocked in "site/glorenz/inference/kernels/__pycache__", "home":
        Path(blocked).touch()
    Path("tmp").mkdir()
    places = {"PYTHONPATH": "site", "HOME": "home", "XDG_CACHE_HOME": "home", "TMPDIR": "tmp"}
    environment = {name: str(Path(place).resolve()) for name, place in places.items()}
    done = shell(
        "python -c 'import glorenz; print(glorenz.__file__)'\n"
        "glorenz-sim init paper; glorenz-sim run paper.yaml; glorenz-sim replicate --summary\n"
        "glorenz-sim init slurm\n"
        "glorenz-sim report results/paper.zarr --where scenario=chi2-null --out r.html",
        NUMBA_CACHE_DIR="",
        **environment,
    )
    assert done.stdout.startswith(environment["PYTHONPATH"])
    assert "Ran 24,000 replications" in done.stdout
    assert done.stderr.count("Compiling") == 1
    assert list(Path("tmp").glob("glorenz-*/kernels-*/*/*.nbc"))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="no git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_installs_it_in_a_new_environment(source):
    shell(f"'{sys.executable}' -m venv env; python -m pip wheel --quiet --no-deps '{ROOT}'")
    target = "glorenz-*.whl" if source == "wheel" else f"'git+{ROOT.as_uri()}'"
    script = f"env/bin/pip install --quiet {target}; env/bin/glorenz-sim init paper"
    assert "Ran 24,000" in shell(f"{script}; env/bin/glorenz-sim run paper.yaml").stdout
