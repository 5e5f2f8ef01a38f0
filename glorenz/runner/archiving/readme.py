"""What an archive says in words: its README, and the versions to install."""

import hashlib
from collections.abc import Collection, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

from glorenz.output.escaping import markdown_text
from glorenz.output.words import counted, span
from glorenz.results.status import describe_versions
from glorenz.runner.archiving.files import StudyFiles
from glorenz.store.behaviour import is_unsteady, record_of
from glorenz.store.table import ResultTable, software_bit

CONFIG, STORE, REQUIREMENTS = "study.yaml", "archived/results.zarr", "requirements.txt"
DIGITS = 6  # decimals in the tables, as the last digits of a sum depend on the order of its terms

_NO_PACKAGES = "python", "glorenz", "glorenz_source"  # that a package index would have


def table_name(subject: str) -> str:
    return f"archived/{subject}.csv"


def software_of(results: ResultTable) -> list[dict[str, str]]:
    """Each set of versions that has computed some of these results."""
    bits = np.bitwise_or.reduce(results.columns["software"])
    return [each for i, each in enumerate(results.attrs["software"]) if bits & software_bit(i)]


def repeats_itself(results: ResultTable) -> bool:
    """Whether no own code has been seen to give two results for the same replications."""
    return not any(map(is_unsteady, record_of(results).values()))


def requirements(results: ResultTable, imports: Collection[str]) -> str:
    """The versions that computed the results, and today's of the packages that own code imports."""
    providers = metadata.packages_distributions() if imports else {}
    own = {name.lower() for module in imports for name in providers.get(module, ())}
    versions = {name: metadata.version(name) for name in own}
    versions |= results.attrs["versions"] | software_of(results)[-1]
    return "".join(
        f"{name}=={version}\n"
        for name, version in sorted(versions.items())
        if name not in _NO_PACKAGES and version != "none"
    )


def readme(
    results: ResultTable,
    subjects: Sequence[str],
    files: StudyFiles,
    opened: Sequence[str],
    *,
    has_secrets: bool,
) -> str:
    """`subjects` are the kinds of result, and `opened` the other files that own code opens."""
    paragraphs = [
        *_contents(results, subjects, files),
        *_left_out(files, opened, has_secrets),
        *_software(results),
        *_commands(subjects),
    ]
    return "\n\n".join(paragraphs) + "\n"


def _contents(results: ResultTable, subjects: Sequence[str], files: StudyFiles) -> list[str]:
    scenario, n, *_ = (key[results.is_asked] for key in results.keys)
    cells = counted(len(set(zip(scenario.tolist(), n.tolist(), strict=True))), "cell")
    config = results.config
    replications = [config["replications"]]
    replications += [
        r for each in config.get("cell_replications", {}).values() for r in each.values()
    ]
    items = [
        f"`{CONFIG}` is the design, with every default filled in.",
        *(f"`{table_name(subject)}` has the {subject}." for subject in subjects),
        f"`{STORE}` has all the counts. `glorenz-sim` reads it, and so does `xarray.open_zarr`.",
        *(f"{markdown_text(name)} is the authors' own code." for name in sorted(files.code)),
    ]
    return [
        f"# Monte Carlo results: {markdown_text(results.attrs['name'])}",
        f"It has {cells}, each a scenario at one choice of sample sizes, with "
        f"{span(np.array(replications))} replications. The seed is {results.attrs['seed']}.",
        _listed(items),
    ]


def _left_out(files: StudyFiles, opened: Sequence[str], has_secrets: bool) -> list[str]:
    paragraphs = []
    if files.incomes:
        items = [
            f"{markdown_text(name)}, with the SHA-256 checksum {_checksum(path)}"
            for name, path in sorted(files.incomes.items())
        ]
        paragraphs += ["Put these income files in place before you run the study:", _listed(items)]
    if opened:
        items = list(map(markdown_text, opened))
        paragraphs += ["The own code also opens these files:", _listed(items)]
    if has_secrets:
        paragraphs.append(
            f"`{CONFIG}` has `***` in place of each key, token or password. Put them back first."
        )
    return ["## What is left out", *(paragraphs or ["The config names no data file."])]


def _software(results: ResultTable) -> list[str]:
    software = software_of(results)
    python = results.attrs["versions"].get("python", "3")
    paragraphs = [
        "## Software",
        f"Install glorenz {software[-1]['glorenz']} under Python {python}, and then the other "
        f"packages with `pip install -r {REQUIREMENTS}`. The results were computed with:",
        _listed([markdown_text(describe_versions(each)) for each in software]),
    ]
    if len(software) > 1:
        paragraphs.append("As these differ, a run with one of them may not give every count.")
    if not repeats_itself(results):
        paragraphs.append("Some own code has random numbers of its own, so its counts will differ.")
    return paragraphs


def _commands(subjects: Sequence[str]) -> list[str]:
    lines = [f"glorenz-sim run {CONFIG} --output rerun/results.zarr"]
    for subject in subjects:
        query = (
            f"glorenz-sim query rerun/results.zarr --what {subject} --format csv --digits {DIGITS}"
        )
        lines += [
            f"{query} > rerun/{subject}.csv",
            f"diff {table_name(subject)} rerun/{subject}.csv",
        ]
    return [
        "## Computing the results again",
        "Run these commands in this folder. The counts do not depend on the number of workers, and "
        "`diff` prints nothing if two tables agree. A mean may rarely differ in its last digit.",
        "\n".join(["```sh", *lines, "```"]),
        f"For figures without a run, use `glorenz-sim report {STORE} --out report.html`.",
    ]


def _listed(items: Sequence[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
