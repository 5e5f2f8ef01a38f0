"""Reading text like `round(lognormal(10, 0.8), 500)`. It is parsed, never evaluated."""

import ast
import inspect
import math
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from glorenz.errors import InputError, shorten, suggest
from glorenz.study.parameters import Parameters
from glorenz.study.populations.base import Population
from glorenz.study.populations.derived import DERIVED
from glorenz.study.populations.families import FAMILIES
from glorenz.study.populations.from_objects import population_from_object
from glorenz.study.populations.from_scipy import SciPyFamily
from glorenz.study.populations.supplied import Resample, Sampler

MAX_LENGTH = 4_000
MAX_DEPTH = 10

_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "\\": "\\\\"})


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
        if len(text) > MAX_LENGTH:
            raise InputError(f"longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
        source = re.sub(r"^([A-Za-z]+)[- ](?=[A-Za-z]+\s*\()", r"\1_", text.strip())
        try:
            with warnings.catch_warnings(action="ignore"):
                node = ast.parse(source.translate(_TYPOGRAPHY), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            node = None
        if isinstance(node, ast.Name):
            self._constructor(node)
        if not isinstance(node, ast.Call):
            raise InputError(
                f"cannot read {shorten(text)} as a distribution. Write a name and its parameters "
                "in brackets, like chi2(4) or gamma(2, scale=3), with any text in quotes."
            )
        _substitute(node, parameters)
        return self._call(node, 1)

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

    def _call(self, node: ast.Call, depth: int) -> Population:
        name, constructor = self._constructor(node.func)
        arguments = [self._value(argument, depth) for argument in node.args]
        keywords = {str(k.arg): self._value(k.value, depth) for k in node.keywords}
        if len(keywords) < len(node.keywords):
            raise InputError(f"{name}: a parameter is given twice. Keep one.")
        if (call := ast.dump(node)) not in self._cache:
            signature = inspect.signature(constructor)
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                takes = ", ".join(signature.parameters)
                raise InputError(f"{name}: {error}. It takes ({takes}).") from None
            try:
                self._cache[call] = constructor(*arguments, **keywords)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return self._cache[call]

    def _value(self, node: ast.expr, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(f"nested past the limit of {MAX_DEPTH} levels. Simplify it.")
        match node:
            case ast.Call():
                return self._call(node, depth + 1)
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item, depth + 1) for item in items]
            case ast.Constant(str(value) | bool(value)):
                return value
        return _number(node)


def _substitute(tree: ast.expr, parameters: Parameters) -> None:
    """Put the parameters' values in place of their names, so that the rest reads as if typed."""

    def value_of(node: Any) -> Any:
        is_parameter = isinstance(node, ast.Name) and node.id in parameters.values
        return ast.Constant(parameters[node.id]) if is_parameter else node

    for node in ast.walk(tree):
        for field, child in ast.iter_fields(node):
            if field != "func" and not isinstance(node, ast.Attribute):
                is_list = isinstance(child, list)
                setattr(node, field, list(map(value_of, child)) if is_list else value_of(child))


def _number(node: ast.expr) -> float:
    """A number, with any sign, or a fraction of two."""
    match node:
        case ast.BinOp(ast.Constant() | ast.UnaryOp() as top, ast.Div(), ast.Constant() as bottom):
            if _number(bottom) and math.isfinite(value := _number(top) / _number(bottom)):
                return value
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, ast.Constant() as operand):
            return -_number(operand) if isinstance(sign, ast.USub) else _number(operand)
        case ast.Constant(int(value) | float(value)) if value < 1e308:
            return value
    raise InputError(
        "a parameter must be a finite number like 2.5 or 1/3, text in quotes, or a distribution. "
        "Formulas are not evaluated, and a name must be listed under the scenario's `vary`."
    )
