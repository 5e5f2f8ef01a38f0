"""The two programs: `glorenz-sim` for simulation studies, `glorenz` for income files."""

import atexit
import errno
import gc
import io
import sys
import warnings
from typing import Any

import click

from glorenz import __version__
from glorenz.cli import comparison, results, study
from glorenz.errors import GlorenzWarning, InputError, RunError
from glorenz.output.escaping import printable
from glorenz.urls import hide_secrets


class Program(click.Group):
    """A group of commands that exits with 2 on bad input, 1 on failure, 130 on an interrupt."""

    def invoke(self, ctx: click.Context) -> Any:
        atexit.register(gc.freeze)  # spares half a second of collecting the libraries at exit
        gc.set_threshold(20_000)  # and as much again while they load
        _print_utf8_in_place_of_ascii()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", GlorenzWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except click.UsageError as error:  # Click prints it, and may quote an argument
            raise click.UsageError(hide_secrets(error.format_message()), error.ctx) from None
        except InputError as error:
            message, status = f"Error: {error}", 2
        except RunError as error:
            message, status = f"Error: {error}", 1
        except MemoryError:
            message, status = "Error: out of memory. Use less data or a larger machine.", 1
        except OSError as error:
            if error.errno == errno.EPIPE:  # Click ends quietly, as for `| head`
                raise
            message, status = f"Error: {error}", 1
        except KeyboardInterrupt as interrupt:
            message, status = str(interrupt) or "Interrupted.", 130
        _say(message)
        ctx.exit(status)


def _print_utf8_in_place_of_ascii() -> None:
    """Under a strict ASCII locale, as in some batch jobs, names and paths then keep their bytes."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and stream.encoding == "ascii":
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"Warning: {message}")


def _say(message: str) -> None:
    """Print without control characters or passwords, because a message may quote a user's file."""
    lines = hide_secrets(message).split("\n")
    click.echo("\n".join(map(printable, lines)), err=True)


_HELP = {"help_option_names": ["-h", "--help"]}


@click.group(
    cls=Program,
    commands=[*study.COMMANDS, *results.COMMANDS],
    context_settings=_HELP,
)
@click.version_option(__version__)
def glorenz_sim() -> None:
    """Monte Carlo studies of tests that compare two generalized Lorenz curves.

    Start with `glorenz-sim init`, then `glorenz-sim run quick.yaml`.
    """


@click.group(cls=Program, commands=comparison.COMMANDS, context_settings=_HELP)
@click.version_option(__version__)
def glorenz() -> None:
    """Compare the generalized Lorenz curves of two groups of incomes, or rank many."""
