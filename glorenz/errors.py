"""The errors and warnings that users see. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input: an argument, a config, a file or a store. Commands exit with status 2."""


class RunError(RuntimeError):
    """A run that could not finish. Its finished work is saved. Commands exit with status 1."""


class Interrupted(KeyboardInterrupt):
    """A run stopped by a signal. Its finished work is saved. Commands exit with status 130."""


class GlorenzWarning(UserWarning):
    """The base of this package's warnings."""


class SparseGridWarning(GlorenzWarning):
    """Too few values lie between grid points for a test that estimates their covariance."""


class IncompleteWarning(GlorenzWarning):
    """Some results rest on fewer replications than their config asks for."""


class DataWarning(GlorenzWarning):
    """Something about an income file, or a test on it, calls for care."""


class VersionWarning(GlorenzWarning):
    """One store holds results from different versions of the software."""


class SpeedWarning(GlorenzWarning):
    """The compiled kernels cannot be used, so the same results take longer."""


def shorten(value: object, width: int = 80) -> str:
    """The `repr` of a user's value, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(name: str, known: Iterable[str], *, most: int = 30) -> str:
    """The end of a message about an unknown name: the nearest known one, then the choices.

    >>> suggest("jell", ["adf", "jel"])
    "Did you mean 'jel'? Choose from: adf, jel."
    """
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(name[:200].casefold(), by_folded, n=1)
    hint = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    more = f" and {len(choices) - most:,} more" if len(choices) > most else ""
    return f"{hint}Choose from: {', '.join(choices[:most])}{more}."
