"""Digests that change when a function's code does, but not with comments or unrelated code."""

import ast
import functools
import hashlib
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def source_fingerprint(text: str, function: str, helpers: list[str]) -> str:
    """Of the statements in a module's `text` that `function` can reach, and of its helpers."""
    statements = [s for s in _without_docstrings(text).body if not _is_main_guard(s)]
    imports = [s for s in statements if isinstance(s, ast.Import | ast.ImportFrom)]
    imported = {name for statement in imports for name in _defines(statement, set())}
    reached = {function}
    while True:
        kept = []
        for statement in statements:
            defined = _defines(statement, imported)
            if not defined or defined & reached:  # one that defines nothing may do anything
                kept.append(statement)
        used = {n.id for s in kept for n in ast.walk(s) if isinstance(n, ast.Name)}
        if used <= reached:
            break
        reached |= used
    parts = [*kept, *map(_without_docstrings, helpers)]
    return _digest([function, *map(ast.unparse, parts)])


def object_fingerprint(function: Callable[..., Any]) -> str:
    """Of a function object, such as a notebook's: its code, and the values that it refers to."""
    home = getattr(getattr(function, "func", function), "__module__", None)
    return _digest(list(_describe(function, home, {})))


def with_options(fingerprint: str, ways: list[str], options: Mapping[str, Any]) -> str:
    """Of a function that is called in these ways and with these keywords, if there are any."""
    parts = []
    for key, value in sorted(options.items()):
        parts.append(key)
        if callable(value):
            parts.append(object_fingerprint(value))
        else:
            parts += _describe(value, "", {})
    return _digest([fingerprint, *ways, *parts]) if ways or parts else fingerprint


def _digest(parts: list[str]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _without_docstrings(text: str) -> ast.Module:
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def _is_main_guard(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"


def _defines(statement: ast.stmt, imported: set[str]) -> set[str]:
    """The names of a statement that does nothing but define them; otherwise none."""
    if isinstance(statement, _DEFINITIONS):
        # A decorator of the file's own may register the function somewhere.
        used = (
            n.id for d in statement.decorator_list for n in ast.walk(d) if isinstance(n, ast.Name)
        )
        return {statement.name} if imported.issuperset(used) else set()
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(a.asname or a.name).partition(".")[0] for a in statement.names if a.name != "*"}
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
            calls = value and any(isinstance(node, ast.Call) for node in ast.walk(value))
            return set() if calls else {name}
    return set()


def _describe(value: Any, home: str | None, seen: dict[int, Any]) -> Iterator[str]:
    """Text that is the same in every process. Other modules' code counts only by its name."""
    if isinstance(value, str | bytes | int | float | complex | None):
        yield repr(value)
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not used again
        yield type(value).__name__
        for part in _parts(value, home):
            yield from _describe(part, home, seen)


def _parts(value: Any, home: str | None) -> list[Any]:
    is_own = getattr(value, "__module__", None) == home
    if isinstance(value, types.FunctionType) and is_own:
        names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = [value.__defaults__, value.__kwdefaults__]
        return [value.__code__, *defaults, *closure, *(value.__globals__[name] for name in names)]
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, dict | list | tuple):
        return list(value.items() if isinstance(value, dict) else value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, types.ModuleType) or (hasattr(value, "__name__") and not is_own):
        return [value.__name__]
    if hasattr(value, "__wrapped__"):  # by a decorator, such as numba's
        return [value.__wrapped__]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return [
            repr(array.tolist())
            if array.dtype.hasobject
            else hashlib.sha256(array.tobytes()).digest()
        ]
    attributes = sorted(getattr(value, "__dict__", {}).items())
    private = "__" if is_own else "_"
    kept = [pair for pair in attributes if not pair[0].startswith(private) or pair[0] == "__call__"]
    return [type(value), *kept]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
