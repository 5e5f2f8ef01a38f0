"""Compiling kernels on first use, with a cache that survives awkward installs.

numba's own `cache=True` fails at import where no folder is writable, lets concurrent first runs
collide, and misses edits to a callee in another file. Here the cache folder is the first writable
of several, and is locked while a kernel compiles. It is named after the source and after the
processor: where locks do not span nodes, a shared index could point one processor at
another's code.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core.registry import cpu_target

from glorenz.inference.backend import CannotCompile, before_compiling

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (`_nrt`) would be pure cost.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_compiling = threading.Lock()


def inline(function: F) -> F:
    """A piece of a kernel, compiled into each caller."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def routine(function: F) -> F:
    """A large piece of a kernel, compiled once and called."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


class Kernel:
    """A function that Python calls, compiled for one signature."""

    def __init__(self, function: Callable[..., None], signature: str) -> None:
        self._function, self._signature = function, signature
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> None:
        (self._compiled or self.load())(*arguments)

    def load(self) -> Any:
        """Read the kernel from the cache, or compile it if the backend allows that."""
        if not self._is_cached():
            before_compiling()
        with _compiling:
            if self._compiled is None:
                self._compiled = self._compile_somehow()
        return self._compiled

    def _is_cached(self) -> bool:
        try:
            return self._compiled is not None or self._is_in(_cache_folder())
        except Exception:  # compiling does without a cache
            return False

    def _compile_somehow(self) -> Any:
        with contextlib.suppress(Exception):  # a full disk or a damaged cache
            return self.compile(_cache_folder())
        try:
            return self.compile(None)
        except Exception as error:
            raise CannotCompile(f"numba {numba.__version__} fails on them: {error}") from error

    def compile(self, folder: Path | None) -> Any:
        """numba's compiled function, by way of the cache in `folder` if there is one."""
        dispatcher = numba.njit(self._function, nogil=True, **_OPTIONS)
        if folder is not None:
            with _numba_cache_in(folder):
                dispatcher.enable_caching()
            if not self._is_in(folder):
                with FileLock(folder / f"{self._function.__name__}.lock", 120):
                    if not self._is_in(folder):
                        dispatcher.compile(self._signature)
        dispatcher.compile(self._signature)  # numba renames files into place, so this needs no lock
        dispatcher.disable_compile()
        return dispatcher

    def _is_in(self, folder: Path | None) -> bool:
        module = Path(self._function.__code__.co_filename).stem
        return bool(folder and any(folder.glob(f"*/{module}.{self._function.__name__}-*.nbc")))


def kernel(signature: str) -> Callable[[Callable[..., None]], Kernel]:
    """Make a function a `Kernel`. It writes its results into arrays that the caller provides."""
    return lambda function: Kernel(function, signature)


@contextlib.contextmanager
def _numba_cache_in(folder: Path) -> Iterator[None]:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


@functools.cache
def _cache_folder() -> Path | None:
    here = Path(__file__).parent
    processor = cpu_target.target_context.codegen().magic_tuple()  # its name and its features
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {processor} {here}".encode())
    for source in sorted(here.parent.rglob("*.py")):  # kernels use constants of the plain code
        digest.update(source.read_bytes())
    for root in _cache_roots(here):
        folder = root / f"kernels-{processor[1]}-{digest.hexdigest()[:16]}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots(here: Path) -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "glorenz"
    yield here / "__pycache__"
    with contextlib.suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "glorenz"
    # A cache holds code, so a folder in the shared temporary space must be this user's alone.
    with contextlib.suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"glorenz-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            yield private
