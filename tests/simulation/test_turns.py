import threading
import time
from concurrent.futures import ThreadPoolExecutor

from glorenz.cores import usable_cores
from glorenz.simulation.blocks import CellSimulator
from glorenz.simulation.experiment import Experiment, Piece
from glorenz.store.schema import PVALUE_EDGES
from glorenz.study.loading import load_study
from tests.support import small_config

THREADS = usable_cores() + 3
MEETING = threading.Barrier(THREADS, timeout=60)


def waits_for_all_threads(x, y, t, rng):
    MEETING.wait()
    return rng.random((len(x), len(t)))


def test_threads_take_turns_to_compute_but_all_may_wait_in_own_code_at_once(monkeypatch):
    drawing, crowds, draw = set(), [], CellSimulator.samples

    def slow_draw(simulator, block):
        drawing.add(threading.get_ident())
        time.sleep(0.02)
        crowds.append(len(drawing))
        drawing.remove(threading.get_ident())
        return draw(simulator, block)

    monkeypatch.setattr(CellSimulator, "samples", slow_draw)
    study = load_study(small_config(methods=[waits_for_all_threads]))
    experiment = Experiment.of(study, list(PVALUE_EDGES))
    experiment._generator_check._checked.add(
        str(study.procedures[0])
    )  # or it might be called twice
    with ThreadPoolExecutor(THREADS) as executor:
        tasks = [[Piece(0, 0, 512, (0,), (0, 1))]] * THREADS
        results = list(executor.map(experiment.run, tasks, [90] * THREADS))
    assert [(done.stop, done.failure) for (done,) in results] == [(512, None)] * THREADS
    assert len(crowds) == 2 * THREADS
    assert max(crowds) <= usable_cores()
