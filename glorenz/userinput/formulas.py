"""Formulas like `-s*s/2` or `w * size`. They are parsed and worked out, and never run as code."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from glorenz.arrays import Floats
from glorenz.errors import InputError, shorten
from glorenz.userinput.settings import as_number

Value: TypeAlias = int | float  # whole numbers stay whole, as a user's sampler may need an int

MAX_LENGTH = 4_000  # characters in a formula, or in a population's text
MAX_OPERATIONS = 100

FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}
# These work on floats, so that 9**9**9 overflows at once, and does not fill the memory.
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_LARGEST = 1e308
_LARGEST_WHOLE = 2**53  # up to here, a float holds every whole number

_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "\\": "\\\\"})
_GRAMMAR = "A formula has numbers, names, + - * / **, sqrt, exp and log."


@dataclass(frozen=True)
class Parameters:
    """One scenario's values for the names in its formulas, and which names have been used."""

    values: Mapping[str, Value] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def __getitem__(self, name: str) -> Value:
        self.used.add(name)
        return self.values[name]


def syntax_tree(text: str) -> ast.expr | None:
    """Python's parse of an expression, or None if the text is not one."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip().translate(_TYPOGRAPHY), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def read_number(typed: Any, parameters: Parameters | None = None) -> Value:
    """A finite number or the text of a formula, as a number of at most 15 digits."""
    formula = syntax_tree(typed) if isinstance(typed, str) else None
    if formula is None:
        value = as_number(typed)
    else:
        try:
            value = evaluate(formula, parameters or Parameters())
        except InputError as error:
            raise InputError(f"expected a number, got {shorten(typed)}: {error}") from None
    if not abs(value) < _LARGEST:
        raise InputError(f"expected a finite number, got {shorten(typed)}.")
    return rounded(value)


def rounded(value: Value) -> Value:
    """To 15 digits, so that 0.1 * 3 is 0.3. Adding 0 turns -0 into 0."""
    return value if isinstance(value, int) else float(f"{value:.15g}") + 0.0


def evaluate(formula: ast.expr, parameters: Parameters) -> Value:
    """The value of a parsed formula.

    A population's parameters seed its draws. So the value is rounded to 15 digits, and `-s*s/2` at
    s = 0.7 draws what -0.245 does. A number or a fraction like 1/3 keeps all its digits.
    """
    _check_length(formula)
    value = _value_of(formula, parameters)
    return value if _is_number_or_fraction(formula) else rounded(value)


def names_in(formula: ast.expr) -> list[str]:
    """The names in a parsed formula, but for those of functions."""
    functions = [node.func for node in ast.walk(formula) if isinstance(node, ast.Call)]
    names = [n.id for n in ast.walk(formula) if isinstance(n, ast.Name) and n not in functions]
    return list(dict.fromkeys(names))


def over_arrays(formula: ast.expr, arrays: Mapping[str, Floats]) -> Floats:
    """A parsed formula's values, for an array of each name. They need not be finite."""

    def value_of(node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return arrays[name]
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                return -value_of(operand) if isinstance(sign, ast.USub) else value_of(operand)
            case ast.BinOp(left, ast.Pow(), right):
                return np.power(value_of(left), value_of(right))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value_of(left), value_of(right))
            case ast.Call(ast.Name(name), [argument], []) if name.lower() in FUNCTIONS:
                return getattr(np, name.lower())(value_of(argument))
        return np.float64(_value_of(node, Parameters()))  # a number, or the error for what it is

    _check_length(formula)
    with np.errstate(all="ignore"):
        return np.asarray(value_of(formula))


def _check_length(formula: ast.expr) -> None:
    operations = sum(isinstance(n, ast.BinOp | ast.UnaryOp | ast.Call) for n in ast.walk(formula))
    if operations > MAX_OPERATIONS:
        raise InputError(
            f"a formula has {operations:,} operations, past the limit of {MAX_OPERATIONS}. "
            "Simplify it."
        )


def _value_of(node: ast.expr, parameters: Parameters) -> Value:
    match node:
        case ast.Constant(int(value) | float(value)) if not isinstance(value, bool):
            if value >= _LARGEST:
                raise InputError("a parameter must be a finite number, below 1e308.")
            return value
        case ast.Name(name) if name in parameters.values:
            return parameters[name]
        case ast.Name("n" | "n1" | "n2"):
            raise InputError(
                "a formula cannot use the config's sizes. Sweep a size under the scenario's "
                "`vary`, like {m: [50, 200]}, and give the scenario `sizes: [[m, m]]`."
            )
        case ast.Name(name):
            raise InputError(
                f"the name {shorten(name)} must be listed under the scenario's `vary`. If it is "
                "text, put it in quotes."
            )
        case ast.UnaryOp(ast.UAdd(), operand):
            return _value_of(operand, parameters)
        case ast.UnaryOp(ast.USub(), operand):
            return -_value_of(operand, parameters)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            operands = _value_of(left, parameters), _value_of(right, parameters)
            result = _finite_result(node, _OPERATORS[type(sign)], *operands)
            stays_whole = all(isinstance(each, int) for each in operands) and result.is_integer()
            if stays_whole and not isinstance(sign, ast.Div) and abs(result) < _LARGEST_WHOLE:
                return int(result)
            return result
        case ast.BinOp(_, ast.BitXor()):
            raise InputError("write a power with **, like s**2.")
        case ast.Call(ast.Name(name), [argument], []) if name.lower() in FUNCTIONS:
            return _finite_result(node, FUNCTIONS[name.lower()], _value_of(argument, parameters))
    raise InputError(f"cannot read {_as_typed(node)} as a number. {_GRAMMAR}")


def _finite_result(node: ast.expr, function: Callable[..., float], *operands: Value) -> float:
    try:
        result = function(*map(float, operands))
    except ZeroDivisionError:
        raise InputError(f"{_as_typed(node)} divides by 0.") from None
    except ValueError:  # as for log(0) or sqrt(-1)
        raise InputError(f"{_as_typed(node)} is not a real, finite number.") from None
    except OverflowError:
        result = math.inf
    if not abs(result) < _LARGEST:
        raise InputError(f"{_as_typed(node)} is too large to be a finite number.")
    return result


def _is_number_or_fraction(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        if not isinstance(node.right, ast.Constant | ast.Name):
            return False
        node = node.left
    if isinstance(node, ast.UnaryOp):
        node = node.operand
    return isinstance(node, ast.Constant | ast.Name)


def _as_typed(node: ast.expr) -> str:
    try:
        return shorten(ast.unparse(node))
    except RecursionError:
        return "this"
