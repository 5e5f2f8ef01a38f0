"""The one place that decides whether plain NumPy code runs, or its compiled twin.

The plain code is the definition. A plain function that is marked `has_twin` has a namesake in
`kernels/`, which takes the same arguments and gives the same result but for rounding.

A kernel is quick once it is there, but it takes time to get: about half a second from the cache,
and about ten seconds to compile. So the plain code runs until it would cost a comparable time. A
small call therefore never waits for the compiler, and a large call or a long loop gets the kernels.
The times are estimated from the size of the work, not measured, so that a program makes the same
choices whenever it finds the same cache.
"""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from enum import Enum
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

from glorenz.errors import SpeedWarning

# Seconds of plain work, summed over a function's calls, from which its twin is worth getting.
WORTH_LOADING = 0.3
WORTH_COMPILING = 3.0

COMPILING = "Compiling the tests for this processor. This takes a few seconds, and is then cached."

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Choice(Enum):
    """Which code runs."""

    BY_SIZE = "the kernels, if the work is worth their wait"
    PLAIN = "the plain code"
    KERNELS = "the kernels, however small the work"


class NotCached(Exception):
    """A kernel would have to be compiled, and this call is not to wait for that."""


class CannotCompile(Exception):
    """numba is switched off, or fails on a kernel."""


_choice = ContextVar("choice", default=Choice.BY_SIZE)
_may_compile = ContextVar("may_compile", default=True)
_announce: ContextVar[Callable[[str], object] | None] = ContextVar("announce", default=None)

_failure: Exception | None = None  # why this process has no kernels
_warning = threading.Lock()  # taken for good by the call that gives the one warning


def has_twin(
    module: str, seconds: Callable[..., float]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Mark a plain function whose twin has the same name in this module of `kernels`.

    `seconds` takes the same arguments, and says roughly how long the plain function would take.
    A twin returns `NotImplemented` for work that it does not cover, such as a new measure. It must
    change none of its arguments until its kernels are loaded, as the plain code may yet take over.
    """

    def decorate(plain: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        twin = _Twin(f"glorenz.inference.kernels.{module}", plain.__name__, seconds)

        @functools.wraps(plain)
        def either(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            result = twin.attempt(*arguments, **options)
            if result is NotImplemented:
                return plain(*arguments, **options)
            return result

        return either

    return decorate


class _Twin:
    """A plain function's compiled namesake, with an account of the work that was asked of both."""

    def __init__(self, module: str, name: str, seconds: Callable[..., float]) -> None:
        self._module, self._name, self._seconds = module, name, seconds
        self._all_work = 0.0  # in seconds of plain code, whichever code did it
        self._plain_work = 0.0  # since the twin last ran

    def attempt(self, *arguments: Any, **options: Any) -> Any:
        """The twin's result, or `NotImplemented` if the plain code should run."""
        choice = _choice.get()
        if choice is Choice.PLAIN:
            return NotImplemented
        if choice is Choice.KERNELS:
            return self._call(arguments, options)

        seconds = self._seconds(*arguments, **options)
        self._all_work += seconds
        self._plain_work += seconds
        if self._all_work < WORTH_LOADING:
            return NotImplemented
        with _setting(_may_compile, self._plain_work >= WORTH_COMPILING):
            try:
                result = self._call(arguments, options)
            except NotCached:
                result = NotImplemented
        if result is not NotImplemented:
            self._plain_work = 0.0
        elif _failure:
            _warn_once()
        return result

    def _call(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        global _failure
        module = _kernel_module(self._module)
        if _failure:
            return NotImplemented
        try:
            return getattr(module, self._name)(*arguments, **options)
        except CannotCompile as error:
            _failure = error
            _warn_once()
            return NotImplemented


@functools.cache
def _kernel_module(name: str) -> Any:
    """A module of kernels, or None. Only this import brings in numba."""
    global _failure
    try:
        return import_module(name)
    except Exception as error:  # numba is absent, is switched off, or lacks a name that we use
        _failure = error
        return None


def _warn_once() -> None:
    if _warning.acquire(blocking=False):
        cause = str(_failure).strip().partition("\n")[0]
        warnings.warn(
            f"The compiled kernels cannot be used ({cause}). The results are the same without "
            "them, but large jobs will be 10 to 100 times slower. To get them back, install a "
            "numba that fits this NumPy, and leave NUMBA_DISABLE_JIT unset.",
            SpeedWarning,
            stacklevel=2,
        )


def warn_if_kernels_are_missing() -> None:
    """For the process that starts a study, so that its workers need not each say so."""
    _kernel_module("glorenz.inference.kernels.studies.gamma")
    if _failure:
        _warn_once()


def choose(choice: Choice) -> contextlib.AbstractContextManager[None]:
    """Make this choice within a `with` block, for the present thread."""
    return _setting(_choice, choice)


def announcing(say: Callable[[str], object]) -> contextlib.AbstractContextManager[None]:
    """Within a `with` block, call `say(COMPILING)` before the first kernel is compiled."""
    is_said = threading.Lock()

    def say_once(message: str) -> None:
        if is_said.acquire(blocking=False):
            say(message)

    return _setting(_announce, say_once)


def is_ready(work: Callable[[], object]) -> bool:
    """Try some work on the kernels that are cached, and say whether it needed no other."""
    try:
        with choose(Choice.KERNELS), _setting(_may_compile, False):
            work()
    except NotCached:
        return False
    return True


def before_compiling() -> None:
    """A kernel calls this when it is not in the cache. It raises if the call is not to wait."""
    if not _may_compile.get():
        raise NotCached
    if say := _announce.get():
        say(COMPILING)


@contextlib.contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
