"""Finding the function that a config names, as `file.py:function` or `module:function`."""

import contextlib
import dis
import importlib
import importlib.util
import inspect
import io
import os
import pickle
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import cloudpickle

from glorenz.errors import InputError, shorten, suggest
from glorenz.study.usercode.bundle import Bundle, gather, is_pure_python
from glorenz.study.usercode.calling import call_own, describe_exception
from glorenz.study.usercode.fingerprints import object_fingerprint, source_fingerprint
from glorenz.urls import is_url, shown

T = TypeVar("T")


class WrongSignature(InputError):
    """A user's function does not take the arguments that it would get."""


@dataclass(frozen=True)
class UserFunction:
    """A user's function in a form that any worker can run."""

    reference: str
    fingerprint: str
    function: Callable[..., Any]
    named: Mapping[str, bool]  # the offered keywords that it takes, and whether it needs each

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return call_own(self.function, arguments, keywords)

    def load(self) -> Callable[..., Any]:
        """The function itself. This imports its file, if this process has not done so yet."""
        function = self.function
        return function.ready if isinstance(function, _ImportedFunction) else function

    @property
    def bundle(self) -> Bundle | None:
        """Its source files. None for a function object, or one of a compiled package."""
        return self.function.bundle if isinstance(self.function, _ImportedFunction) else None

    def reads(self, argument: str, positional: tuple[str, ...]) -> bool:
        """Whether it may use one of its arguments. Only a plain Python function can be cleared."""
        function = self.function
        if isinstance(function, _ImportedFunction):
            function = function.target
        while isinstance(function, partial) and not function.args:
            function = function.func
        if not inspect.isfunction(function):
            return True
        code = function.__code__
        if argument in positional and positional.index(argument) < code.co_argcount:
            argument = code.co_varnames[positional.index(argument)]
        elif argument in positional or argument not in code.co_varnames:  # in *args or **kwargs
            return True
        if argument in code.co_cellvars or {"locals", "vars", "eval", "exec"} & set(code.co_names):
            return True
        loaded = [step.argval for step in dis.get_instructions(code) if "LOAD_FAST" in step.opname]
        # From Python 3.13 on, one instruction may name two variables.
        return any(argument in (each if isinstance(each, tuple) else [each]) for each in loaded)


# Where a module went with `os.chdir` when it was imported. Its functions may count on that folder.
_working_folders: WeakKeyDictionary[ModuleType, Path] = WeakKeyDictionary()


@dataclass(frozen=True)
class _ImportedFunction:
    """A function in a bundle or, without one, in a package that the workers must have."""

    bundle: Bundle | None
    module: str
    name: str
    is_on_worker: bool = False

    @cached_property
    def _imported(self) -> ModuleType:
        load = self.bundle.load if self.bundle else importlib.import_module
        if self.is_on_worker:
            return load(self.module)
        # The paths of the store and of every other file start at the driver's working folder.
        start = Path.cwd()
        with contextlib.chdir(start):
            module = load(self.module)
            if Path.cwd() != start:
                _working_folders[module] = Path.cwd()
        return module

    @cached_property
    def target(self) -> Callable[..., Any]:
        module = self._imported
        if not callable(function := getattr(module, self.name, None)):
            known = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"it has no function {self.name!r}. {suggest(self.name, known)}")
        return function

    @cached_property
    def ready(self) -> Callable[..., Any]:
        """The target, to be run in the working folder that its module chose."""
        folder = _working_folders.get(self._imported)
        if folder is None:
            return self.target
        if self.is_on_worker:  # one within the driver's process, which has imported it already
            os.chdir(folder)
            return self.target
        return partial(_call_in, folder, self.target)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.ready(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _ImportedFunction, (self.bundle, self.module, self.name, True)


def imported_again(value: T) -> T:
    """A copy whose functions import their files anew, as they would in another process."""
    name = f"_{uuid.uuid4().hex[:8]}"

    class Copier(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, _ImportedFunction) and part.bundle:
                copy = Bundle(part.bundle.sources, name)
                return _ImportedFunction, (copy, part.module, part.name)
            return super().reducer_override(part)

    file = io.BytesIO()
    Copier(file).dump(value)
    return pickle.loads(file.getvalue())


def _call_in(
    folder: Path, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
) -> Any:
    with contextlib.chdir(folder):
        return function(*arguments, **keywords)


def user_function(
    reference: str | Callable[..., Any],
    folder: Path,
    arguments: tuple[str, ...],
    keywords: Mapping[str, Any],
    *,
    offered: Collection[str] = (),
    advice: str = "",
) -> UserFunction:
    """Import the function, and check that it takes these positional arguments and keywords.

    It may also name any of the `offered` keywords. `advice` ends the message if it does not fit.
    """
    label = reference if isinstance(reference, str) else getattr(reference, "__name__", "function")
    if is_url(label):
        raise InputError(f"{shown(label)} is a URL. Download the code, and give its path.")
    function: Callable[..., Any]
    try:
        cloudpickle.dumps((reference, dict(keywords)))
        if isinstance(reference, str):
            found, fingerprint = _find(reference, folder)
            function, target = found, found.target
        else:
            function, target, fingerprint = reference, reference, object_fingerprint(reference)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {label}: {describe_exception(error)}") from None
    try:
        signature = inspect.signature(target)
    except ValueError:  # a compiled function need not have a signature
        return UserFunction(label, fingerprint, function, {})
    named = {
        name: parameter.default is parameter.empty
        for i, (name, parameter) in enumerate(signature.parameters.items())
        if name in offered
        and name not in keywords
        and (i >= len(arguments) or parameter.kind is parameter.KEYWORD_ONLY)
    }
    try:
        signature.bind(*arguments, **keywords, **named)
    except TypeError as error:
        call = ", ".join([*arguments, *(f"{key}=..." for key in keywords)])
        message = f"{label} must accept ({call}), but: {error}. {advice}"
        raise WrongSignature(message.strip()) from None
    return UserFunction(label, fingerprint, function, named)


def parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        return []


def _find(reference: str, folder: Path) -> tuple[_ImportedFunction, str]:
    place, _, name = (part.strip() for part in reference.rpartition(":"))
    if not place or not name.isidentifier():
        raise InputError("write it as file.py:function or package.module:function.")
    if place.endswith(".py"):
        path = (folder / Path(place).expanduser()).resolve()
        if not path.is_file():
            raise InputError(f"there is no file {path}. Paths start at the config's folder.")
        module = path.stem.replace(".", "_")
        bundle = gather(path.parent, module, path)
        travels = True
    else:
        module, (bundle, travels) = place, _module_bundle(place, folder)
    helpers = [source.text for key, source in sorted(bundle.sources.items()) if key != module]
    fingerprint = source_fingerprint(bundle.sources[module].text, name, helpers)
    return _ImportedFunction(bundle if travels else None, module, name), fingerprint


def _module_bundle(module: str, folder: Path) -> tuple[Bundle, bool]:
    """The source of a module beside the config or installed, and whether it can travel."""
    parts = module.split(".")
    if (beside := folder.joinpath(*parts[:-1], f"{parts[-1]}.py").resolve()).is_file():
        return gather(folder.resolve(), module, beside), True
    spec = importlib.util.find_spec(module)
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(
            f"no Python module {shorten(module)} is installed or lies beside the config."
        )
    path = Path(str(spec.origin))
    root = path.parents[len(parts) - (path.name != "__init__.py")]
    travels = not (root / parts[0]).is_dir() or is_pure_python(root / parts[0])
    return gather(root, module, path, only=parts[0] if travels else ""), travels
