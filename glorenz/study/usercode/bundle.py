"""Python source that travels with a study, and is imported from memory wherever it lands.

A bundle's modules live under a private package named after their content. So two versions of one
file never meet on a long-lived worker, and a user's `random.py` shadows nothing.
"""

import ast
import builtins
import hashlib
import importlib
import importlib.util
import linecache
import sys
import threading
import tokenize
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from glorenz.errors import InputError

MAX_BYTES = 5_000_000
_import_lock = threading.Lock()


class Source(NamedTuple):
    text: str
    path: str
    is_package: bool


@dataclass(frozen=True)
class Bundle:
    """Modules by their dotted names."""

    sources: dict[str, Source]

    @property
    def package(self) -> str:
        digest = hashlib.sha256(repr(sorted(self.sources.items())).encode()).hexdigest()
        return f"_glorenz_user_{digest[:16]}"

    def load(self, name: str) -> ModuleType:
        with _import_lock:
            if (package := self.package) not in sys.modules:
                sys.meta_path.insert(0, _Importer(package, self.sources))
                sys.modules[package] = importlib.util.module_from_spec(
                    ModuleSpec(package, None, is_package=True)
                )
        return importlib.import_module(f"{package}.{name}")


def gather(root: Path, name: str, path: Path, *, only: str | None = None) -> Bundle:
    """The module at `path`, and all that it imports from `root` (or from its package `only`)."""
    sources, pending, size = {}, [(name, path)], 0
    while pending:
        name, path = pending.pop()
        if name in sources:
            continue
        if path.is_dir():  # a package with no __init__.py
            sources[name] = Source("", str(path), True)
            continue
        if (size := size + path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} and its imports pass the limit of {MAX_BYTES:,} bytes.")
        with tokenize.open(path) as file:
            sources[name] = source = Source(file.read(), str(path), path.name == "__init__.py")
        for imported in {name, *_imports(name, source)}:
            parts = imported.split(".")
            if only is None or parts[0] == only:
                pending += _locate(root, parts)
    return Bundle(sources)


def is_pure_python(package: Path) -> bool:
    """Whether an installed package can travel as source."""
    files = [file for file in package.rglob("*") if file.is_file()]
    is_compiled = any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files)
    return (
        not is_compiled and sum(f.stat().st_size for f in files if f.suffix == ".py") <= MAX_BYTES
    )


def _imports(name: str, source: Source) -> Iterator[str]:
    home = name.split(".") if source.is_package else name.split(".")[:-1]
    for node in ast.walk(ast.parse(source.text, source.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = home[: len(home) + 1 - node.level] if node.level else []
            base += [node.module] if node.module else []
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _locate(root: Path, parts: list[str]) -> list[tuple[str, Path]]:
    """The files of a dotted name and of its parents. A bare folder counts only if it holds one."""
    found = []
    for depth in range(1, len(parts) + 1):
        stem = root.joinpath(*parts[:depth])
        options = stem / "__init__.py", stem.with_name(f"{stem.name}.py"), stem
        if (path := next((p for p in options if p.exists()), None)) is None:
            break
        found.append((".".join(parts[:depth]), path))
    while found and found[-1][1].suffix != ".py":
        found.pop()
    return found


class _Importer:
    """Serves one bundle to the import system, and redirects the bundle's imports of itself."""

    def __init__(self, package: str, sources: dict[str, Source]) -> None:
        self._prefix, self._sources = f"{package}.", sources

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        source = self._sources.get(name.removeprefix(self._prefix))
        if source is None or not name.startswith(self._prefix):
            return None
        return ModuleSpec(name, self, is_package=source.is_package)  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        text, path, _ = self._sources[module.__name__.removeprefix(self._prefix)]
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        module.__file__ = path
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or top not in self._sources:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(self._prefix + name, fromlist=fromlist)
        return module if fromlist else sys.modules[self._prefix + top]
