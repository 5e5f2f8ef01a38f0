r"""Labels that the user asks to have set as mathematics, like \widehat{S}_1.

A name passes through titles, notes and legends as plain text, where it is joined, wrapped and
escaped. So one character of Unicode's private area stands in for each checked formula. No line can
break within it, and only the last step of writing LaTeX or a figure puts the formula in its place.
"""

import itertools
import re
from typing import NamedTuple

from glorenz.errors import InputError, shorten, suggest
from glorenz.output.greek import GREEK

MAX_LENGTH = 200  # characters
MAX_DEPTH = 6  # of braces, which Matplotlib reads by recursion

# The commands that both Matplotlib and LaTeX without packages know. None defines, reads or writes.
_SYMBOLS = {
    *(GREEK.keys() - {"omicron"}),
    *("varepsilon", "vartheta", "varpi", "varrho", "varphi", "ell", "infty", "partial", "nabla"),
    *("prime", "ast", "star", "circ", "bullet", "dagger", "ddagger", "top", "perp", "emptyset"),
    *("pm", "mp", "times", "cdot", "div", "cup", "cap", "vee", "wedge", "oplus", "otimes"),
    *("leq", "geq", "ll", "gg", "sim", "simeq", "approx", "equiv", "propto", "in", "mid"),
    *("prec", "succ", "preceq", "succeq", "subset", "subseteq", "to", "leftarrow", "rightarrow"),
}
_FONTS = {"mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathcal"}
_ACCENTS = {"hat", "widehat", "tilde", "widetilde", "bar", "overline", "dot", "ddot", "vec"}
_OTHERS = {
    *("frac", "sqrt", "sum", "prod", "int", "neq", "ldots", "cdots", "quad", "left", "right"),
    *("max", "min", "sup", "inf", "lim", "log", "ln", "exp", "Pr", "arg", "det"),
    *("langle", "rangle", "lfloor", "rfloor", "lceil", "rceil"),
    *",;! {}|%_",
}
_COMMANDS = _SYMBOLS | _FONTS | _ACCENTS | _OTHERS
_SHORT_FORMS = {r"\le": r"\leq", r"\ge": r"\geq", r"\ne": r"\neq"}  # which Matplotlib lacks
_FROM_PACKAGES = {
    "text": "mathrm",
    "operatorname": "mathrm",
    "mathbb": "mathbf",
    "boldsymbol": "mathbf",
}

_TOKEN = re.compile(r"\\[A-Za-z]+|\\?.", re.DOTALL)
_CHARACTER = re.compile(r"[A-Za-z0-9 +\-=<>()\[\]|/,.;:!'*^_{}]")
_ARGUMENT = re.compile(r"[A-Za-z0-9+\-*{]")  # what may follow ^, _ or an accent, as a symbol may

_STAND_IN = re.compile("[\U000f0000-\U0010fffd]")
_unused = map(chr, itertools.count(0xF0000))


class _Formula(NamedTuple):
    source: str
    ems: float  # its width


_formulas: dict[str, _Formula] = {}  # by the character that stands in for each


def stand_in(typed: str) -> str:
    """The character for a formula in LaTeX's notation. A bad one raises `InputError`."""
    source = typed.strip()
    if source.startswith("$") and source.endswith("$"):
        source = source[1:-1].strip()
    if not 0 < len(source) <= MAX_LENGTH:
        raise InputError(f"a formula must have 1 to {MAX_LENGTH} characters.")
    tokens = [_SHORT_FORMS.get(token, token) for token in _TOKEN.findall(source)]
    for token in tokens:
        _check_token(token)
    _check_braces(tokens)
    _check_arguments(tokens)
    source = "".join(tokens)

    for character, formula in list(_formulas.items()):
        if formula.source == source:
            return character
    formula = _Formula(source, _measured(source))
    character = next(_unused)
    _formulas[character] = formula
    return character


def with_formulas(text: str) -> str:
    """The text with each formula in its place, between dollar signs. Escape the text first."""

    def formula(found: re.Match[str]) -> str:
        return f"${_formulas[found[0]].source}$" if found[0] in _formulas else found[0]

    return _STAND_IN.sub(formula, text)


def ems_of_formula(character: str) -> float | None:
    """The width of the formula that a character stands in for. None for any other character."""
    return _formulas[character].ems if character in _formulas else None


def _check_token(token: str) -> None:
    name = token[1:]
    if _CHARACTER.fullmatch(token) or name in _COMMANDS:
        return
    if not name:
        raise InputError(
            f"a formula cannot hold the character {shorten(token)}. Write symbols as commands, "
            r"like \alpha or \%, or use --label for plain text."
        )
    if name in _FROM_PACKAGES:
        raise InputError(f"{token} needs a package in LaTeX. Use \\{_FROM_PACKAGES[name]}.")
    advice = suggest(name, sorted(filter(str.isalpha, _COMMANDS)), most=len(_COMMANDS))
    raise InputError(f"{token} is not among the commands that a label may use. {advice}")


def _check_braces(tokens: list[str]) -> None:
    depths = list(itertools.accumulate((token == "{") - (token == "}") for token in tokens))
    if min(depths) < 0 or depths[-1] != 0:
        raise InputError("its braces do not match. Close each { with a }.")
    if max(depths) > MAX_DEPTH:
        raise InputError(f"it nests braces past the limit of {MAX_DEPTH}. Simplify it.")


def _check_arguments(tokens: list[str]) -> None:
    r"""Matplotlib forgives x^\hat{a}, but LaTeX does not. It also reads ^^ as a character code."""
    visible = [token for token in tokens if token != " "]
    for token, following in itertools.pairwise([*visible, ""]):
        is_whole = _ARGUMENT.fullmatch(following) or following[1:] in _SYMBOLS | _FONTS
        if (token in ("^", "_") or token[1:] in _ACCENTS) and not is_whole:
            raise InputError(f"put what follows {token} in braces, like {token}{{ab}}.")
    if "'" in tokens and "^" in tokens:  # LaTeX may find two superscripts on one symbol
        raise InputError(r"beside a superscript, write a prime as \prime, like x^{\prime 2}.")


def _measured(source: str) -> float:
    """Its width in ems. Matplotlib's parser also refuses what is left of bad mathematics."""
    from matplotlib.font_manager import FontProperties  # slow to import
    from matplotlib.mathtext import MathTextParser

    font = FontProperties(size=10, math_fontfamily="cm")
    try:
        return MathTextParser("path").parse(f"${source}$", dpi=72, prop=font).width / 10
    except ValueError as error:
        reason = re.sub(r"^\w+: |\s*\(at char.*", "", str(error).strip().splitlines()[-1])
        raise InputError(
            f"it is not valid mathematics ({reason}). "
            r"Give each command its arguments in braces, like \frac{1}{n} or \widehat{S}_1."
        ) from None
    except RecursionError:
        raise InputError("it is nested too deeply. Simplify it.") from None
