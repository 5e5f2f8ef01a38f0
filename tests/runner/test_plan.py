"""How work is cut, on a made-up clock."""

import heapq
import itertools
import random

import pytest

from glorenz.runner.plan import task_seconds
from glorenz.runner.running import prepare
from glorenz.simulation.experiment import PieceResult
from glorenz.study.loading import load_study
from tests.support import small_config


def play(plan, threads, seconds_a_block):
    """Threads take tasks first come, first served. Returns when the last ends, and their number."""
    waiting, running, now, numbers = [], [], 0, itertools.count()
    while not plan.is_finished:
        while len(waiting) + len(running) < plan.backlog(threads):
            if (task := plan.next_task(threads, is_idle=False)) is None:
                break
            waiting.append(task)
        while waiting and len(running) < threads:
            task, results, used = waiting.pop(0), [], 0
            for piece in task.pieces:
                if used <= task.time_limit:
                    each = seconds_a_block(now)
                    blocks = min(
                        (piece.stop - piece.start) // 256, (task.time_limit - used) // each + 1
                    )
                    results.append(
                        PieceResult(piece.start + 256 * int(blocks), {}, blocks * each, None)
                    )
                    used += blocks * each
            heapq.heappush(running, (now + used, next(numbers), task, results))
        now, _, task, results = heapq.heappop(running)
        plan.finish(task, results)
    return now, next(numbers)


@pytest.mark.parametrize(("threads", "seconds"), [(8, 30), (300, 60)])
def test_threads_end_together_and_tasks_stay_long_though_cost_does_not_follow_size(
    threads, seconds
):
    scenarios = {"null": {"x": "chi2(4)", "y": "chi2(4)"}}
    replications = 256 * threads * seconds * 10 // 4
    config = small_config(scenarios=scenarios, sizes=[2, 4, 8, 16], replications=replications)
    plan, chance = (
        prepare(load_study(config, output="a.zarr"), overwrite=False).plan,
        random.Random(1),
    )

    def seconds_a_block(now):
        return 0.1 * chance.uniform(0.9, 1.1) * (3 if now == 0 and chance.random() < 0.5 else 1)

    took, tasks = play(plan, threads, seconds_a_block)
    assert seconds / took > 0.94
    assert tasks < 1.4 * threads * seconds / task_seconds(threads)
