"""The choice between the plain code and the kernels, and life without the kernels."""

import json
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glorenz
from glorenz.errors import SpeedWarning
from glorenz.inference import backend
from glorenz.inference.kernels.compiler import Kernel
from tests.known import REFERENCE, ROOT


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done


def hiding_numba():
    Path("hiding").mkdir()
    Path("hiding/numba.py").write_text("raise ModuleNotFoundError(\"No module named 'numba'\")")
    return {"PYTHONPATH": str(Path("hiding").resolve())}


@pytest.mark.parametrize(
    ("environment", "warnings"),
    [
        pytest.param(hiding_numba, 1, id="numba hidden"),
        pytest.param(lambda: {"NUMBA_DISABLE_JIT": "1"}, 1, id="JIT off", marks=pytest.mark.slow),
        pytest.param(dict, 0, id="kernels", marks=pytest.mark.slow),
    ],
)
def test_every_method_gives_its_released_results(environment, warnings):
    done = python(ROOT / "tests" / "released.py", **environment())
    found, released = json.loads(done.stdout), json.loads((REFERENCE / "released.json").read_text())
    assert found.keys() == released.keys()
    for key, expected in released.items():
        assert_allclose(found[key], expected, rtol=1e-8, err_msg=key)
    assert f"{warnings} warning(s) of lost speed" in done.stderr


def test_a_small_call_does_not_even_import_numba():
    script = """
import sys, numpy, glorenz
x, y = numpy.random.default_rng(1).lognormal(size=(2, 250))
t = numpy.arange(1, 11) / 10
glorenz.Interval, glorenz.curve_test(x, y, t).finding(), glorenz.gini_test(x, y)
glorenz.ordinate_test(x, y, t).confidence_interval()
print("numba" in sys.modules)
"""
    assert python("-c", script).stdout == "False\n"


def test_no_plain_module_imports_the_kernels():
    for source in (ROOT / "glorenz").rglob("*.py"):
        if "kernels" not in source.parts and source.name != "backend.py":
            text = source.read_text()
            assert "inference.kernels" not in text and "import numba" not in text, source


class Work:
    """A plain function that takes as long as it is told, with a twin that is `Kernel`'s own."""

    def __init__(self, monkeypatch, is_cached, fault=None):
        self.said, self.compiled = [], 0

        def compile_(kernel, folder):
            if fault:
                raise fault
            self.compiled += not is_cached
            return lambda: None

        monkeypatch.setattr(Kernel, "compile", compile_)
        monkeypatch.setattr(Kernel, "_is_in", lambda kernel, folder: is_cached)
        monkeypatch.setattr(backend, "_kernel_module", lambda name: self)
        monkeypatch.setattr(backend, "_failure", None)
        monkeypatch.setattr(backend, "_warning", threading.Lock())
        self._kernel = Kernel(lambda: None, "void()")

        @backend.has_twin("made_up", seconds=lambda seconds: seconds)
        def job(seconds):
            return "plain"

        self._job = job

    def job(self, seconds):
        self._kernel()
        return "kernel"

    def ran(self, *seconds):
        with backend.choose(backend.Choice.BY_SIZE), backend.announcing(self.said.append):
            return [self._job(each) for each in seconds]


def test_a_loop_of_small_calls_moves_to_a_cached_kernel_soon(monkeypatch):
    work = Work(monkeypatch, is_cached=True)
    assert work.ran(*[0.125] * 4) == ["plain", "plain", "kernel", "kernel"]
    assert work.said == []


def test_a_loop_compiles_only_once_it_has_spent_a_comparable_time(monkeypatch):
    work = Work(monkeypatch, is_cached=False)
    assert work.ran(1, 1, 1, 0.001) == ["plain", "plain", "kernel", "kernel"]
    assert (work.compiled, work.said) == (1, [backend.COMPILING])


def test_a_large_call_compiles_at_once(monkeypatch):
    assert Work(monkeypatch, is_cached=False).ran(60) == ["kernel"]


def test_a_study_can_ask_whether_it_must_compile(monkeypatch):
    for is_cached in True, False:
        work = Work(monkeypatch, is_cached)
        assert backend.is_ready(lambda work=work: work._job(0)) is is_cached
        assert work.compiled == 0


def test_a_compiler_that_fails_costs_one_warning(monkeypatch):
    work = Work(monkeypatch, is_cached=False, fault=KeyError("no option _nrt"))
    with pytest.warns(SpeedWarning, match="no option _nrt.*slower") as caught:
        assert work.ran(60, 60, 0.001) == ["plain"] * 3
    assert len(caught) == 1


def test_a_result_from_the_kernels_opens_without_them():
    script = "import pickle; print(pickle.load(open('result', 'rb')).confidence_interval().low)"
    x, y = np.random.default_rng(1).lognormal(size=(2, 30))
    result = glorenz.ordinate_test(x, y, 0.5)
    Path("result").write_bytes(pickle.dumps(result))
    low = float(python("-c", script, **hiding_numba()).stdout)
    assert low == pytest.approx(result.confidence_interval().low, rel=1e-9)
