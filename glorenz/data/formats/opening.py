"""Opening an income file: what it is shows in its first bytes, not its name."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from glorenz.data.columns import Columns, ReadOptions, check_size
from glorenz.data.formats.delimited import read_delimited
from glorenz.data.formats.r import is_r_file, read_r
from glorenz.data.formats.stata_spss_sas import package_format, read_package
from glorenz.data.formats.typed import read_frame, read_parquet
from glorenz.data.formats.workbooks import read_xls, read_xlsx
from glorenz.data.names import WrongTable, folded
from glorenz.errors import InputError
from glorenz.userinput.text import NAME_THE_ENCODING

# The first bytes of each format.
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_ARCHIVES = (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd", b"%PDF", b"**COMPRESSED**")
_TABLE = re.compile(r"(?i)\.(csv|tsv|xlsx?|parquet|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata)$")
_MOST_TABLES = 100  # in one archive, each of which is searched for the wanted columns
_MOST_LAYERS = 2  # a zipped .rds has two layers of packing, because R compresses it too


def read_columns(
    path: Path, wanted: Sequence[str], options: ReadOptions, frame: Any = None
) -> Columns:
    """The wanted columns of a frame, or of a file in any known format, which may be packed."""
    try:
        if frame is not None:
            return read_frame(frame, wanted, options)
        if not path.is_file():
            what = "it is not a plain file" if path.exists() else "there is no such file"
            raise InputError(f"{what}. Check the path.")
        with path.open("rb") as stream:
            return _read(stream, path.name, path.stat().st_size, wanted, options, layers=0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: a library for this format cannot be imported ({error}). Install glorenz "
            "again with pip, or save the data as CSV."
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path}: it does not decode ({error}). {NAME_THE_ENCODING}") from None
    except MemoryError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path}: cannot read it ({str(error).strip()[:300] or type(error).__name__}). If it "
            "is damaged or locked, download or save it again."
        ) from None


def _read(
    stream: IO[bytes],
    name: str,
    size: int,
    wanted: Sequence[str],
    options: ReadOptions,
    *,
    layers: int,
) -> Columns:
    check_size(size)
    magic = stream.read(32)
    stream.seek(0)
    unpack = next((opener for start, opener in _COMPRESSED.items() if re.match(start, magic)), None)
    if unpack and layers < _MOST_LAYERS:
        with unpack(stream) as inner:
            size = 0
            while block := inner.read(1 << 22):  # none of them states its true size
                size += len(block)
                check_size(size)
            inner.seek(0)
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
            return _read(inner, name, size, wanted, options, layers=layers + 1)
    if unpack or magic.startswith(_OTHER_ARCHIVES):
        raise WrongTable("it is packed in a way that is not read. Unpack it, or save it as CSV.")
    if is_r_file(magic, name):
        return read_r(stream, wanted, options)
    reader: Callable[[IO[bytes], Sequence[str], ReadOptions], Columns]
    if magic.startswith(_ZIP):
        reader = partial(_read_zip, layers=layers)
    elif magic.startswith(_OLD_EXCEL):
        reader = read_xls
    elif magic.startswith(_PARQUET):
        reader = read_parquet
    elif kind := package_format(magic, name):
        reader = partial(read_package, kind)
    else:
        return read_delimited(stream, size, wanted, options)
    if not layers:
        return reader(stream, wanted, options)
    # Unpack to a real file, because these readers jump about, which is slow in a packed stream.
    with tempfile.TemporaryFile() as file:
        shutil.copyfileobj(stream, file)
        file.seek(0)
        return reader(file, wanted, options)


def _read_zip(
    stream: IO[bytes], wanted: Sequence[str], options: ReadOptions, *, layers: int
) -> Columns:
    with zipfile.ZipFile(stream) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return read_xlsx(stream, wanted, options)
        if layers or "mimetype" in names or "[Content_Types].xml" in names:
            raise WrongTable("it is an archive or a document that is not read. Save it as CSV.")
        files = [
            n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")
        ]
        if options.sheet and (named := _members_named(options.sheet, files)):
            files, options = named, replace(options, sheet=None)

        def read_member(name: str) -> Columns:
            with archive.open(name) as inner:
                size = archive.getinfo(name).file_size
                return _read(inner, name, size, wanted, options, layers=layers + 1)

        return _only_fitting_member(files, read_member)


def _members_named(typed: str, files: list[str]) -> list[str]:
    """The members with this path, or with this name in any folder."""
    by_path = [name for name in files if folded(name) == folded(typed)]
    return by_path or [name for name in files if folded(PurePosixPath(name).name) == folded(typed)]


def _only_fitting_member(files: list[str], read_member: Callable[[str], Columns]) -> Columns:
    """Read the one member of an archive that has the wanted columns."""
    if not files:
        raise InputError("it is an empty archive. Check that it was saved in full.")
    # Members with other endings, such as .txt, are mostly codebooks, so they are tried last.
    tables = [name for name in files if _TABLE.search(name)]
    others = [name for name in files if not _TABLE.search(name)]
    if len(tables or others) > _MOST_TABLES:
        raise InputError(
            f"it holds {len(tables or others):,} tables, past the limit of {_MOST_TABLES}. Choose "
            "one with --sheet, or unpack it."
        )
    problems: list[str] = []
    for candidates in tables, others[:_MOST_TABLES]:
        fitting: dict[str, Columns] = {}
        for name in candidates:
            try:
                fitting[name] = read_member(name)
            except WrongTable as error:
                problems.append(f"In {name}: {error}")
            except InputError as error:
                raise InputError(f"in {name}: {error}") from None
            if len(fitting) > 1:
                raise InputError(
                    f"at least 2 tables ({', '.join(fitting)}) in it have these columns. Choose "
                    "one with --sheet, or unpack it."
                )
        if fitting:
            return fitting.popitem()[1]
    shown = problems[: min(len(tables or others), 5)]
    raise InputError("\n".join(["no table in it has these columns.", *shown]))
