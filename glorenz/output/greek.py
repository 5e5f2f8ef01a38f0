"""Greek letters, by the names that people and LaTeX give them."""

# ruff: noqa: RUF002

import re
from collections.abc import Mapping

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_SMALL = {name: chr(ord("α") + i) for i, name in enumerate(_NAMES.split())}
# The other capitals look like Latin letters, so LaTeX has no names for them.
_CAPITALS = {name.title(): c.upper() for name, c in _SMALL.items() if c in "γδθλξπσυφψω"}
GREEK = _SMALL | _CAPITALS

# Text in quotes, or a name that is neither a function nor a keyword.
_QUOTED_OR_NAME = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.])\w+\b(?![(=])""")


def with_letters(formula: str, letters: Mapping[str, str]) -> str:
    """The formula with a letter in place of each variable that `letters` names.

    >>> with_letters("gamma(gamma, sigma=2*sigma)", {"gamma": "γ", "sigma": "σ"})
    'gamma(γ, sigma=2*σ)'
    """
    return _QUOTED_OR_NAME.sub(lambda found: letters.get(found[0], found[0]), formula)
