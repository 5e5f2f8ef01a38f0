"""`archive`: gathering the parts of the zip file."""

import contextlib
import io
import json
import os
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import xarray as xr

from glorenz.errors import GlorenzWarning, InputError, VersionWarning, shorten
from glorenz.output.files import check_is_free, write_file
from glorenz.output.inputs import check_is_no_input, files_opened, lies_in
from glorenz.results.kept import REPLICATIONS
from glorenz.results.tables import table
from glorenz.runner.archiving import readme
from glorenz.runner.archiving.counts import exact_results, verified
from glorenz.runner.archiving.files import StudyFiles, check_has_no_secret
from glorenz.runner.parts import asked_cells
from glorenz.store.cube import to_cube
from glorenz.store.privacy import masked_config, message_masker, publishable
from glorenz.store.reading import table_of
from glorenz.store.saving import save_store
from glorenz.store.table import ResultTable
from glorenz.study.loading import Study, load_study
from glorenz.study.secrets import Masker
from glorenz.summaries import SUMMARIES
from glorenz.urls import locate, shown, suffix_of
from glorenz.userinput.yamlfile import as_yaml


def archive(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    store: str | os.PathLike[str] | None = None,
    code_is_public: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write what a journal's data editor asks for into one zip file.

    It holds the config's results, a config that gives exactly those counts, the own code, the
    versions, and a README with the commands. It holds no data file, and secrets are masked.

    Parameters
    ----------
    config : path
        The YAML file of a study that has been run. Its own code is checked, as by a run.
    out : path or URL
        The file to write, ending in .zip.
    store : path, optional
        The results, if they are not at the config's `output`.
    code_is_public : bool
        Include own code even if something in it looks like a key or a password.
    overwrite : bool
        Replace a file that is already at `out`. One of the study's own files is never replaced.

    Returns
    -------
    list of str
        The data files that are left out, as the README names them.

    Examples
    --------
    ::

        glorenz.archive("paper.yaml", "replication.zip")
    """
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"An archive needs the config as a YAML file, not {shorten(config, 40)}.")
    if suffix_of(out) != ".zip":
        raise InputError(f"An archive is a zip file. End its name in .zip, unlike {shown(out)}.")
    with files_opened() as opened, contextlib.chdir("."):  # own code may change the folder
        study = load_study(config, output=store)
    stored = table_of(study.output)
    with files_opened() as opened_later, contextlib.chdir("."):
        stored = verified(study, stored)
    opened |= opened_later
    exact, results = exact_results(study, stored)
    files = StudyFiles(study)

    check_is_no_input(out, [*opened, *files.incomes.values(), study.output])
    if lies_in(locate(out), study.output):
        raise InputError(
            f"{shown(out)} lies within the store {study.output}. Choose another place."
        )
    if not overwrite:
        check_is_free(out)

    masker = Masker()
    archived_config = files.relocated(masked_config(exact.config, masker))
    if not code_is_public:
        for path in files.code.values():
            check_has_no_secret(path, masker.found)
    message_masker(study)(results)
    results = _relocated(publishable(results), files)
    subjects = _subjects(results)
    others = files.others_among([path for path in opened if path != Path(config).absolute()])

    texts = {
        "README.md": readme.readme(
            results, subjects, files, others, has_secrets=bool(masker.found)
        ),
        readme.CONFIG: as_yaml(archived_config),
        readme.REQUIREMENTS: readme.requirements(results, files.imports),
    }
    cube = to_cube(results)
    for subject in subjects:
        csv = table(cube, what=subject, format="csv", digits=readme.DIGITS)
        texts[readme.table_name(subject)] = csv
    members = {name: text.encode() for name, text in texts.items()}
    members |= {name: path.read_bytes() for name, path in files.code.items()}
    write_file(out, _zipped(members | _store_files(cube)))
    _warn_of_surprises(study, exact, results)
    return [*sorted(files.incomes), *others]


def _subjects(results: ResultTable) -> list[str]:
    """The kinds of result that get a CSV table. The kept values may be millions, and get none."""
    kinds = {method.kind for method in results.labels.methods}
    subjects = [summary.subject for kind, summary in SUMMARIES.items() if kind in kinds]
    return [subject for subject in subjects if subject != REPLICATIONS]


def _relocated(results: ResultTable, files: StudyFiles) -> ResultTable:
    """With the archive's paths, as a run of its config would have them."""
    scenarios = results.labels.scenarios.copy()
    for name in "x_distribution", "y_distribution", "design":
        scenarios[name] = files.relocated(scenarios[name].tolist())
    config = json.dumps(files.relocated(results.config), ensure_ascii=False)
    return results.renamed(replace(results.labels, scenarios=scenarios), config=config)


def _store_files(cube: xr.Dataset) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, readme.STORE)
        save_store(store, cube)
        paths = sorted(path for path in store.rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _zipped(members: dict[str, bytes]) -> bytes:
    """Without dates, so that the same results give the same file."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zipped:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16  # the permissions after unpacking
            zipped.writestr(member, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _warn_of_surprises(study: Study, exact: Study, results: ResultTable) -> None:
    cells = asked_cells(study)
    changed = [cell for cell in cells if exact.replications_of(cell) != study.replications_of(cell)]
    if changed and not study.settings.precision:
        warnings.warn(
            f"The store has {exact.replications_of(changed[0]):,} replications where the config "
            f"asks for {study.replications_of(changed[0]):,}. The archive follows the store.",
            GlorenzWarning,
            stacklevel=3,
        )
    if not readme.repeats_itself(results):
        warnings.warn(
            "Some of your code does not repeat itself, so a reader will get other counts. Draw all "
            "of its random numbers from rng, and run the study again.",
            GlorenzWarning,
            stacklevel=3,
        )
    if len(readme.software_of(results)) > 1:
        warnings.warn(
            "The results come from several versions of the software, so no one of them is sure "
            "to give every count. For one version, run the study again with --overwrite.",
            VersionWarning,
            stacklevel=3,
        )
