"""Own code that runs out of time or memory. tests/cluster/test_own_code.py adds real workers."""

import ctypes
import gc
import random
import sys
import threading
import warnings
from pathlib import Path

import pytest

from glorenz import replay
from glorenz.errors import GlorenzWarning, InputError
from glorenz.simulation.timeouts import CallTimeout, call_within
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, run_by_hand
from tests.support import sim, small_config, wait_until, write_config

MINE = """
import time, warnings
import numpy as np

def loops(x, y):
    while x[0] > 12:
        time.sleep(0.01)
    return 0.5

def loops_on_a_block(x, y, t, rng):
    return np.array([loops(row, y) for row in x])

def too_large(x, y):
    return np.empty(2**57 * int(x[0] > 12)).size + 0.5

def too_large_for_a_block(x, y, t, rng):
    return np.full(len(x), np.empty(2**57 * (len(x) > 1)).size + 0.5)

def wraps_it(x, y):
    try:
        return too_large(x, y)
    except MemoryError as error:
        raise RuntimeError("no fit") from error

def warns(x, y, rng):
    warnings.warn("careful")
    return rng.random() if x[0] < 12 else 1 / 0
"""
ONE_CELL = {"sizes": 10, "scenarios": {"null": {"x": "chi2(4)", "y": "chi2(4)"}}, "methods": "adf"}


def config(name, **entry):
    Path("mine.py").write_text(MINE)
    entry |= {"function": f"mine.py:{name}", "vectorized": "block" in name, "on_error": "undefined"}
    return small_config(curve_methods=[entry], **ONE_CELL)


@pytest.mark.parametrize(
    ("name", "timeout", "cause", "remedy"),
    [
        ("loops", 1.5, "`timeout` of 1.5 s (mine.py, line", "raise the `timeout`"),
        ("loops_on_a_block", 1.5, "`timeout` of 1.5 s (mine.py, line", "raise the `timeout`"),
        ("too_large", None, "MemoryError", "more memory"),
        ("too_large_for_a_block", None, "MemoryError", "more memory"),
        ("wraps_it", None, "no fit", "more memory"),
    ],
)
def test_running_out_of_time_or_memory_is_never_a_result(name, timeout, cause, remedy):
    threads, failures = set(threading.enumerate()), []
    cube = run_by_hand(config(name, timeout=timeout), failures=failures)
    (failure,) = failures
    assert cause in failure
    assert remedy in failure
    assert "on_error" not in failure
    assert (cube["curve_undefined"] == 0).all()
    assert (cube["replications"] == 600).all()
    reached = cube["curve_replications"].item()
    assert f"replication={reached})" in failure
    if "block" not in name:
        firsts = [replay(small_config(**ONE_CELL), replication=i).x[0] for i in range(reached + 1)]
        assert max(firsts[:-1]) <= 12 < firsts[-1]
    wait_until(lambda: not [t for t in set(threading.enumerate()) - threads if "(run)" in t.name])


def test_replay_shows_where_a_call_was_when_its_time_ran_out():
    write_config(**config("loops_on_a_block", timeout=0.3))
    shown = sim("replay", "study.yaml", "--replication", 0).output
    assert "took longer than its `timeout` of 0.3 s" in shown
    assert "in loops\n" in shown
    assert "threading.py" not in shown


def test_a_timeout_that_is_kept_changes_no_count_warning_or_error():
    timed, untimed = (run_by_hand(config("warns", timeout=timeout)) for timeout in (60, None))
    assert_same_measures(timed, untimed)
    assert timed["curve_warnings"] == 600
    assert timed["curve_failed"] > 0
    assert timed["curve_method_fingerprint"].equals(untimed["curve_method_fingerprint"])


def test_a_global_generator_is_noticed_under_a_timeout():
    entry = {"function": lambda x, y: random.random(), "vectorized": False, "timeout": 60}
    with pytest.warns(GlorenzWarning, match="draws from a global generator"):
        run_by_hand(small_config(curve_methods=[entry], replications=1, **ONE_CELL))


def test_a_late_return_from_compiled_code_is_a_timeout():
    with pytest.raises(CallTimeout):
        call_within(0.05, lambda: ctypes.PyDLL(None).usleep(200_000))  # it keeps Python's lock


@pytest.mark.parametrize(
    "entry",
    [{"function": "mine.py:loops", "timeout": seconds} for seconds in (0, -1, "soon", True)]
    + [{"method": "maxt", "timeout": 5}],
)
def test_a_timeout_must_be_positive_and_belong_to_own_code(entry):
    with pytest.raises(InputError, match="timeout"):
        load_study(small_config(curve_methods=[entry]))


def test_own_code_leaves_no_hook_filter_importer_or_module_behind():
    def state():
        gc.collect()
        own_modules = {name for name in sys.modules if name.startswith("_glorenz_user_")}
        return warnings.showwarning, list(warnings.filters), list(sys.meta_path), own_modules

    run_by_hand(small_config(replications=1))  # libraries add filters when they are imported
    before = state()
    run_by_hand(config("warns"))
    assert state() == before
