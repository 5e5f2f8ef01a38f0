"""The names of formats and plots. `--help` lists them, so this imports no writer."""

from collections.abc import Collection

from glorenz.errors import InputError, suggest

FORMATS = ("table", "csv", "json", "markdown", "latex")
PLOTS = {
    "size": "size under the true nulls, against t or whatever varies",
    "power": "power, against t or whatever varies",
    "effect": "the rejection rate against a swept parameter",
    "size-n": "size against the sample sizes",
    "power-n": "power against the sample sizes",
    "coverage": "the coverage of the intervals",
    "length": "the mean length of the intervals",
    "bias": "the bias of the estimators",
    "rmse": "the root mean squared error of the estimators",
    "qq": "the kept statistics against their reference distribution",
    "contrast": "the differences between two tests' rates",
    "curves": "the true curves of the populations",
    "calibration": "true size against the nominal level",
    "size-power": "power against the true size in the baseline",
}
PLOT_KINDS = tuple(PLOTS)


def check_choice(what: str, typed: str, choices: Collection[str]) -> str:
    if (name := str(typed).lower()) not in choices:
        raise InputError(f"Unknown {what} {typed!r}. {suggest(name, choices)}")
    return name
