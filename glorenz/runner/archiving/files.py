"""The own code that goes into an archive, and the data files that stay out of it.

A file in the config's folder keeps its path. Any other gets a folder like `outside-1`, because a
reader has neither the author's home nor the folders above the archive.
"""

import ast
import os
import re
import site
import sysconfig
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import glorenz
from glorenz.errors import InputError
from glorenz.study.loading import Study
from glorenz.study.measures import OwnMeasure
from glorenz.study.populations.base import Population
from glorenz.study.populations.supplied import Resample, Sampler
from glorenz.study.scenarios import Scenario
from glorenz.study.secrets import SHORTEST_TELLING, is_secret_name
from glorenz.study.usercode import UserFunction

_SYSTEM_FOLDERS = "/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share"
_QUOTED = re.compile(r"""(?<=["“”'‘’])[^"“”]+?(?=["“”'‘’]\s*[,)])""")  # in a population's text

# In code: text that is given a name, like `token = "abc"`, and credentials within a text.
_NAMED_TEXT = re.compile(
    r"""\b(\w{1,60})["'\]]{0,2}(?:: *str)? *[=:] *[bfr]?["']([^"'\s]{6,})["']"""
)
_WITHIN_TEXT = re.compile(r"[?&; \"'](\w{1,60})=([\w%+/-]{6,})(?=[&;\"'])")
_CREDENTIALS = re.compile(r"://[^\s/:@{]+:[^\s/@{]+@|\bBearer [\w.-]{12,}")


class StudyFiles:
    """A study's files, each by its path in the archive."""

    def __init__(self, study: Study) -> None:
        self.code: dict[str, Path] = {}
        self.incomes: dict[str, Path] = {}
        self.imports: set[str] = set()  # the installed packages that own code needs
        self._folder = study.folder.resolve()
        self._outside: dict[Path, str] = {}  # the archive's name for each folder beyond that
        self._moved: dict[str, str] = {}  # each path as the config has it, and as the archive does
        for function in _own_functions(study):
            self._add_code(function)
        for population in _all_populations(study.scenarios):
            if isinstance(population, Resample):
                # A link keeps its own name, which is the one that the config knows.
                place = self._place(population.path.parent.resolve(), population.path.name)
                self.incomes[place] = population.path.absolute()
                self._moved[population.file] = place

    def relocated(self, value: Any) -> Any:
        """A config, or any part or text of it, with the paths of the archive."""
        if isinstance(value, dict):
            return {
                k: v if k in ("options", "vary") else self.relocated(v) for k, v in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.relocated(item) for item in value]
        if not isinstance(value, str):
            return value
        if ":" in value and value in self._moved:  # a function
            return self._moved[value]
        return _QUOTED.sub(lambda found: self._moved.get(found[0], found[0]), value)

    def others_among(self, opened: Collection[Path]) -> list[str]:
        """The names of those files that are the user's own, and are neither code nor incomes."""
        known = {path.resolve() for path in (*self.code.values(), *self.incomes.values())}
        # Code may have tried a name that is no file's, or one that it may not look at.
        files = {path.resolve() for path in opened if os.access(path, os.R_OK) and path.is_file()}
        names = set()
        for path in files - known:
            if _is_installed(path) or "__pycache__" in path.parts:
                continue
            if home := next(filter(path.is_relative_to, [self._folder, *self._outside]), None):
                names.add(self._place(home, path.relative_to(home).as_posix()))
            elif not _belongs_to_the_system(path):
                names.add(path.name)
        return sorted(names)

    def _add_code(self, function: UserFunction) -> None:
        place, _, name = (part.strip() for part in function.reference.rpartition(":"))
        sources = function.bundle.sources if function.bundle else {}
        is_file = place.endswith(".py")
        if not is_file and all(_is_installed(Path(each.path)) for each in sources.values()):
            self.imports.add(place.partition(".")[0])
            return
        for module, source in sources.items():
            path = Path(source.path)
            if path.is_dir():  # a package with no __init__.py
                continue
            root = path.parents[module.count(".") + source.is_package]
            within = path.relative_to(root).as_posix()
            # A module that the config names by its import is looked for beside the config.
            self.code[self._place(root, within) if is_file else within] = path
            self.imports |= _imported(source.text) - sources.keys()
        if is_file:
            path = (self._folder / Path(place).expanduser()).resolve()
            self._moved[function.reference] = f"{self._place(path.parent, path.name)}:{name}"

    def _place(self, folder: Path, within: str) -> str:
        if folder.is_relative_to(self._folder):
            return (folder.relative_to(self._folder) / within).as_posix()
        name = self._outside.setdefault(folder, f"outside-{len(self._outside) + 1}")
        return f"{name}/{within}"


def check_has_no_secret(path: Path, secrets: Collection[str]) -> None:
    """Refuse code that holds one of the config's `secrets`, or something that looks like one.

    It cannot be masked: edited code is another method, and an edited sampler has other draws.
    """
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    telling = [secret for secret in secrets if len(secret) >= SHORTEST_TELLING]
    for number, line in enumerate(lines, 1):
        settings = [*_NAMED_TEXT.findall(line), *_WITHIN_TEXT.findall(line)]
        is_suspect = _CREDENTIALS.search(line) or any(_is_secret(*each) for each in settings)
        if is_suspect or any(secret in line for secret in telling):
            raise InputError(
                f"{path}, line {number}, seems to hold a secret, and an archive is made to be "
                "published. Let the code read it from the environment, and run the study again. "
                "If it is no secret, add --code-is-public."
            )


def _is_secret(name: str, value: str) -> bool:
    """A `key` is more often the name of a column, unless it has a digit."""
    is_mere_key = name.lower().endswith("key") and not re.search(r"\d|api", value + name.lower())
    names_a_variable = value.isupper() and is_secret_name(value)  # of the environment
    return is_secret_name(name) and not (is_mere_key or names_a_variable or "{" in value)


def _own_functions(study: Study) -> Iterator[UserFunction]:
    functions = [p.own.function for p in study.procedures if p.own]
    functions += [p.measure.function for p in study.procedures if isinstance(p.measure, OwnMeasure)]
    functions += [p.function for p in _all_populations(study.scenarios) if isinstance(p, Sampler)]
    yield from {function.reference: function for function in functions}.values()


def _all_populations(scenarios: list[Scenario]) -> Iterator[Population]:
    for scenario in scenarios:
        for population in scenario.x, scenario.y, *(scenario.design.weights or ()):
            yield from (population, *population.ingredients)


def _imported(code: str) -> set[str]:
    """The top-level packages that code imports."""
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _is_installed(path: Path) -> bool:
    """Whether it is a part of Python, of a package, or of glorenz."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += glorenz.__path__
    return any(path.resolve().is_relative_to(Path(folder).resolve()) for folder in folders)


def _belongs_to_the_system(path: Path) -> bool:
    """Libraries open such files for themselves, like those in a hidden folder of caches."""
    is_hidden = any(part.startswith(".") or part.lower() == "caches" for part in path.parts)
    return is_hidden or any(map(path.is_relative_to, _SYSTEM_FOLDERS))
