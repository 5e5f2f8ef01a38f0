"""The names of the output formats. Apart from the writers, so that `--help` stays light."""

from glorenz.errors import InputError, suggest

FORMATS = ("table", "csv", "json", "markdown", "latex")
PLOT_KINDS = ("size", "power", "power-n", "curves", "calibration", "size-power")


def check_choice(what: str, typed: str, choices: tuple[str, ...]) -> str:
    if (name := str(typed).lower()) not in choices:
        raise InputError(f"Unknown {what} {typed!r}. {suggest(name, choices)}")
    return name
