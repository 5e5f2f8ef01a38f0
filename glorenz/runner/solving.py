"""The sample size at which each of a study's tests reaches a power."""

import os
from typing import TYPE_CHECKING

import pandas as pd

from glorenz.runner.session import open_session
from glorenz.runner.sizing.goal import Goal, targets
from glorenz.runner.sizing.rounds import answer_all
from glorenz.study.design import Config, load_study

if TYPE_CHECKING:
    from distributed import Client

_FOUND = "n1", "n2", "power", "mc_se", "n1_low", "n1_high", "alpha", "size", "note"


def solve(
    config: Config,
    *,
    power: float = 0.8,
    alpha: float | None = None,
    min_n: int = 5,
    max_n: int = 10_000,
    client: "Client | None" = None,
    output: str | os.PathLike[str] | None = None,
    replications: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Find by simulation the sample sizes at which each test reaches a power, in each scenario.

    The two sizes keep the ratio of the config's first pair. Each size that is tried is added to
    the study's store, so calling again resumes.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys.
    power : float
        The rejection rate to reach.
    alpha : float, optional
        The level. By default, the config's level that is nearest to 0.05.
    min_n, max_n : int
        The limits on the smaller and on the larger sample.
    client, output, replications, workers, scheduler, overwrite, progress
        As in `run_study`.

    Returns
    -------
    pandas.DataFrame
        A row for each `scenario`, `t` and `method`, with any swept parameters and these columns:

        n1, n2
            The sizes. They are missing if the null is true, or if no size reaches the power.
        power, mc_se
            The rate simulated at those sizes, or else at the largest, and its standard error.
        n1_low, n1_high
            A 95% interval for n1, which more replications make narrower.
        alpha, size
            The level, and the test's rate at those sizes in a scenario where its null holds.
        note
            Why there are no sizes, or why they should not be trusted.

    Examples
    --------
    >>> config = {"seed": 1, "replications": 10_000, "t": [0.5], "sizes": [[50, 50]],
    ...           "methods": ["cjel"],
    ...           "scenarios": {"richer": {"x": "gamma(2, 1)", "y": "gamma(2, 1.3)"}}}
    >>> sizes = solve(config, power=0.8)  # doctest: +SKIP
    >>> print(sizes[["scenario", "t", "method", "n1", "n2"]])  # doctest: +SKIP
    """
    study = load_study(
        config, output=output, replications=replications, workers=workers, scheduler=scheduler
    )
    goal = Goal.of(study, power=power, alpha=alpha, min_n=min_n, max_n=max_n)
    sought = list(targets(study))
    with open_session(study, client=client, overwrite=overwrite, progress=progress) as session:
        answers = answer_all(session, study, goal, sought)
    rows = [
        {"scenario": scenario.name, "t": t, "method": study.columns[column].name}
        | {"alpha": goal.alpha, **answer, **scenario.parameters}
        for (scenario, column, t, *_), answer in zip(sought, answers, strict=True)
    ]
    parameters = dict.fromkeys(name for s in study.scenarios for name in s.parameters)
    return pd.DataFrame(rows).reindex(columns=["scenario", "t", "method", *_FOUND, *parameters])
