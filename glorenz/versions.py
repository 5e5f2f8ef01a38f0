"""Which software computes the numbers."""

import functools
import hashlib
import platform
from importlib import metadata
from pathlib import Path

import glorenz


def computing_versions() -> dict[str, str]:
    """The versions that can change a count. Every worker must match the driver in these."""
    import numpy
    import scipy

    versions = {module.__name__: module.__version__ for module in (glorenz, numpy, scipy)}
    return versions | {"numba": _numba_version(), "glorenz_source": _source_digest()}


def all_versions() -> dict[str, str]:
    """Also those that only carry the counts."""
    others = {name: metadata.version(name) for name in ("dask", "distributed", "xarray", "zarr")}
    return computing_versions() | {"python": platform.python_version()} | others


def differences(ours: dict[str, str], theirs: dict[str, str]) -> str:
    """Like 'numpy 2.1.0 (here 2.2.0)'; empty if they agree."""
    return ", ".join(
        f"{name} {theirs[name]} (here {version})"
        for name, version in ours.items()
        if theirs.get(name, version) != version
    )


def _numba_version() -> str:
    """Everything works without numba, so it is not imported for this."""
    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return "none"


@functools.cache
def _source_digest() -> str:
    """Tells apart two checkouts that share a version number."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for folder in "inference", "study", "simulation":
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
