"""Python source that travels with a study, and is imported from memory wherever it lands.

A bundle's modules live under a private package named after their content. So two versions of one
file never meet on a long-lived worker, and a user's `random.py` shadows nothing. They stay in
`sys.modules` only while a study needs them.
"""

import ast
import builtins
import contextlib
import hashlib
import importlib.util
import linecache
import os
import shutil
import sys
import tempfile
import threading
import tokenize
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from glorenz.errors import InputError

MAX_BYTES = 5_000_000
_import_lock = threading.RLock()
_users: dict[str, set[int]] = defaultdict(set)  # by package, the ids of the bundles that loaded it
_PROCESS_LIBRARIES = {"multiprocessing", "concurrent", "joblib"}


class Source(NamedTuple):
    text: str
    path: str
    is_package: bool


@dataclass(frozen=True)
class Bundle:
    """Modules by their dotted names."""

    sources: dict[str, Source]
    copy: str = ""  # a copy has a name, under which it is imported apart from its original

    @property
    def package(self) -> str:
        digest = hashlib.sha256(repr(sorted(self.sources.items())).encode()).hexdigest()
        return f"_glorenz_user_{digest[:16]}{self.copy}"

    def load(self, name: str) -> ModuleType:
        package = self.package
        if id(self) not in _users[package]:
            _users[package].add(id(self))
            weakref.finalize(self, _unload, package, id(self)).atexit = False
            if self._starts_processes():
                self._offer_to_new_processes(name)
        return _Importer(package, self.sources).load(name)

    def _starts_processes(self) -> bool:
        imported = (each for item in self.sources.items() for each in _imports(*item))
        return any(name.partition(".")[0] in _PROCESS_LIBRARIES for name in imported)

    def _offer_to_new_processes(self, name: str) -> None:
        """Put a file on `sys.path` that stands for the package, for as long as this bundle lives.

        A child process that is not forked, as on macOS and Windows, must import each function that
        it is sent. Local workers are killed at the end, so the driver gives them a folder for it.
        """
        folder = tempfile.mkdtemp(prefix="glorenz-", dir=os.environ.get("GLORENZ_SCRATCH"))
        sources = {key: tuple(source) for key, source in self.sources.items()}
        code = (
            f"from {__name__} import load_in_child\nload_in_child(__name__, {sources!r}, {name!r})"
        )
        Path(folder, f"{self.package}.py").write_text(code, encoding="utf-8")
        sys.path.append(folder)
        weakref.finalize(self, _withdraw, folder, os.getpid())


def load_in_child(package: str, sources: dict[str, tuple[str, str, bool]], name: str) -> None:
    """Replace the file that stands for a package by the package itself, with this module."""
    del sys.modules[package]
    _Importer(package, {key: Source(*fields) for key, fields in sources.items()}).load(name)


def _withdraw(folder: str, owner: int) -> None:
    with contextlib.suppress(ValueError):
        sys.path.remove(folder)
    if os.getpid() == owner:  # and not a forked child
        shutil.rmtree(folder, ignore_errors=True)


def _unload(package: str, bundle: int) -> None:
    """Forget the package's modules, unless another study in this process still uses them."""
    _users[package].discard(bundle)
    if not _users[package]:
        for name in list(sys.modules):
            if name.partition(".")[0] == package:
                sys.modules.pop(name, None)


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
    """Runs a bundle's modules, and redirects their imports of one another to the bundle."""

    def __init__(self, package: str, sources: dict[str, Source]) -> None:
        self._package, self._sources = package, sources

    def load(self, name: str) -> ModuleType:
        """The module of this dotted name, after its parents. "" is the private package itself."""
        full_name = f"{self._package}.{name}" if name else self._package
        parent_name, _, last_name = name.rpartition(".")
        with _import_lock:
            parent = self.load(parent_name) if name else None
            if full_name in sys.modules:
                return sys.modules[full_name]
            is_package = not name or self._sources[name].is_package
            spec = ModuleSpec(full_name, None, is_package=is_package)
            module = sys.modules[full_name] = importlib.util.module_from_spec(spec)
            if parent is not None:
                try:
                    self._execute(module, self._sources[name])
                except BaseException:
                    del sys.modules[full_name]
                    raise
                setattr(parent, last_name, module)
            return module

    def _execute(self, module: ModuleType, source: Source) -> None:
        text, path, _ = source
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        module.__file__ = path
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """What an `import` statement in the bundle's modules calls."""
        if level:
            absolute = importlib.util.resolve_name("." * level + name, globals["__package__"])
            name = absolute.partition(".")[2]
        elif name.partition(".")[0] not in self._sources:
            return __import__(name, globals, locals, fromlist, level)
        if name and name not in self._sources:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

        module = self.load(name)
        if not fromlist:
            return self.load(name.partition(".")[0])
        wanted = getattr(module, "__all__", ()) if "*" in fromlist else fromlist
        for attribute in wanted:
            submodule = f"{name}.{attribute}" if name else attribute
            if submodule in self._sources and not hasattr(module, attribute):
                self.load(submodule)
        return module
