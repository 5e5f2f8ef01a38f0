"""Digests that change when a function's code does, but not with comments or unrelated code."""

import ast
import functools
import hashlib
import types
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def source_fingerprint(text: str, function: str, helpers: list[str]) -> str:
    """Of the statements in a module's `text` that `function` can reach, and of its helpers."""
    statements = [s for s in _without_docstrings(text).body if not _is_main_guard(s)]
    reached = {function}
    while True:
        kept = [s for s in statements if not (names := _defines(s)) or names & reached]
        used = {n.id for s in kept for n in ast.walk(s) if isinstance(n, ast.Name)}
        if used <= reached:
            break
        reached |= used
    parts = [*kept, *map(_without_docstrings, helpers)]
    return _digest([function, *map(ast.unparse, parts)])


def object_fingerprint(function: Callable[..., Any]) -> str:
    """Of a live function, such as a notebook's: its code, and the values that it refers to."""
    return _digest(list(_describe(function, getattr(function, "__module__", None), set())))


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


def _defines(statement: ast.stmt) -> set[str]:
    """The names of a statement that does nothing but define them; otherwise none."""
    if isinstance(statement, _DEFINITIONS):
        return set() if statement.decorator_list else {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(a.asname or a.name).partition(".")[0] for a in statement.names if a.name != "*"}
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
            calls = value and any(isinstance(node, ast.Call) for node in ast.walk(value))
            return set() if calls else {name}
    return set()


def _describe(value: Any, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(value, types.FunctionType) and value.__module__ == home:
        if id(value) not in seen:
            seen.add(id(value))
            names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *closure]
            for part in *parts, *(value.__globals__[name] for name in names):
                yield from _describe(part, home, seen)
    elif isinstance(value, types.CodeType):
        yield repr((value.co_code, value.co_names))
        for constant in value.co_consts:
            yield from _describe(constant, home, seen)
    elif isinstance(value, functools.partial):
        for part in value.func, value.args, value.keywords:
            yield from _describe(part, value.func.__module__, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    else:
        yield hashlib.sha256(cloudpickle.dumps(value)).hexdigest()


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
