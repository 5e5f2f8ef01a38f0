"""Reading text like `round(lognormal(10, 0.8), 500)`. It is parsed, never evaluated."""

import ast
import inspect
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from glorenz.errors import InputError, shorten, suggest
from glorenz.study.populations.base import Population
from glorenz.study.populations.derived import DERIVED
from glorenz.study.populations.families import FAMILIES
from glorenz.study.populations.from_objects import population_from_object
from glorenz.study.populations.from_scipy import SciPyFamily
from glorenz.study.populations.supplied import Resample, Sampler
from glorenz.userinput.formulas import FUNCTIONS, Parameters, evaluate, syntax_tree

MAX_DEPTH = 10  # of distributions that are made from others, and of lists within lists


class PopulationParser:
    """Reads the populations of one config, each distinct one once, with files in `folder`."""

    def __init__(self, folder: Path) -> None:
        supplied: dict[str, Any] = {
            "resample": partial(Resample, folder),
            "sampler": partial(Sampler, folder),
        }
        self._constructors: dict[str, Callable[..., Population]] = {
            **FAMILIES,
            **DERIVED,
            **supplied,
        }
        self._cache: dict[str, Population] = {}

    def parse(self, text: Any, parameters: Parameters | None = None) -> Population:
        """From text, in which the parameters' names stand for numbers, or from a Python object."""
        parameters = parameters or Parameters()
        if not isinstance(text, str):
            return population_from_object(text, parameters)
        # "half-normal(1)" and "singh maddala(...)" are names, and not formulas.
        node = syntax_tree(re.sub(r"^([A-Za-z]+)[- ](?=[A-Za-z]+\s*\()", r"\1_", text.strip()))
        if isinstance(node, ast.Name):
            self._constructor(node)
        if not isinstance(node, ast.Call):
            raise InputError(
                f"cannot read {shorten(text)} as a distribution. Write a name and its parameters "
                "in brackets, like chi2(4) or gamma(2, scale=3), with any text in quotes."
            )
        return self._population(node, parameters, depth=0)

    def _constructor(self, node: ast.expr) -> tuple[str, Callable[..., Population]]:
        parts: list[str] = []
        while isinstance(node, ast.Attribute):
            parts, node = [node.attr.lower(), *parts], node.value
        parts = [node.id.lower() if isinstance(node, ast.Name) else "?", *parts]
        name = ".".join(parts)
        if parts[:-1] in (["scipy"], ["scipy", "stats"]):
            return name, partial(SciPyFamily, parts[-1])
        for known, constructor in self._constructors.items():
            if known.replace("_", "") == name.replace("_", ""):
                return known, constructor
        choices = [*self._constructors, "scipy.norm", "scipy.uniform", "scipy.NAME"]
        raise InputError(f"unknown distribution {shorten(name)}. {suggest(name, choices)}")

    def _population(self, node: ast.Call, parameters: Parameters, depth: int) -> Population:
        """`depth` counts the distributions around this one."""
        if depth > MAX_DEPTH:
            raise InputError(
                f"it nests distributions like mixture, shift or log past the limit of {MAX_DEPTH} "
                "inside one another. Simplify it, for example to one mixture of many parts."
            )
        name, constructor = self._constructor(node.func)

        def read(argument: ast.expr, takes_distributions: bool) -> Any:
            takes_distributions |= name == "sampler"  # whose function may take anything
            return self._argument(argument, parameters, depth, takes_distributions)

        # What `DERIVED` makes a population from comes first, or under the keyword `distribution`.
        arguments = [read(each, i == 0 and name in DERIVED) for i, each in enumerate(node.args)]
        keywords = {
            str(each.arg): read(each.value, str(each.arg).startswith("distribution"))
            for each in node.keywords
        }
        if len(keywords) < len(node.keywords):
            raise InputError(f"{name}: a parameter is given twice. Keep one.")
        if (call := repr((name, arguments, keywords))) not in self._cache:
            self._cache[call] = _construct(name, constructor, arguments, keywords)
        return self._cache[call]

    def _argument(
        self,
        node: ast.expr,
        parameters: Parameters,
        depth: int,
        takes_distributions: bool,
        lists: int = 0,
    ) -> Any:
        """A distribution, a list, text or a number. `lists` counts the lists around it."""
        match node:
            case ast.Call() if not _is_formula(node, takes_distributions):
                return self._population(node, parameters, depth + 1)
            case ast.List(items) | ast.Tuple(items):
                if lists == MAX_DEPTH:
                    raise InputError(
                        f"it has more than the limit of {MAX_DEPTH} lists inside one another. "
                        "Flatten them."
                    )
                return [
                    self._argument(item, parameters, depth, takes_distributions, lists + 1)
                    for item in items
                ]
            case ast.Constant(str(value) | bool(value)):
                return value
        return evaluate(node, parameters)


def _is_formula(call: ast.Call, takes_distributions: bool) -> bool:
    """`exp` and `log` are both functions and distributions, so their place tells which is meant.

    Where a distribution may stand, `exp(2)` is the exponential, and `log` is a distribution if it
    is taken of one. Anywhere else, every call is part of a formula.
    """
    if not takes_distributions:
        return True
    name = call.func.id.lower() if isinstance(call.func, ast.Name) else ""
    if name == "log":
        inner = [*call.args, *(keyword.value for keyword in call.keywords)]
        return all(not isinstance(each, ast.Call) or _is_formula(each, True) for each in inner)
    return name in FUNCTIONS and name != "exp"


def _construct(
    name: str,
    constructor: Callable[..., Population],
    arguments: list[Any],
    keywords: dict[str, Any],
) -> Population:
    signature = inspect.signature(constructor)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        raise InputError(f"{name}: {error}. It takes ({takes}).") from None
    try:
        return constructor(*arguments, **keywords)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
