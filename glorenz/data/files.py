"""Opening an income file: what it is shows in its first bytes, not its name."""

import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import IO, cast

from glorenz.data.columns import Columns, ReadOptions, check_size
from glorenz.data.delimited import read_delimited
from glorenz.data.typed import read_parquet, read_stata
from glorenz.data.workbooks import read_xls, read_xlsx
from glorenz.errors import InputError

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_OLD_EXCEL, _PARQUET, _STATA = b"\xd0\xcf\x11\xe0", b"PAR1", b"<stata_dta>"
_OTHER_ARCHIVES = (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd", b"%PDF")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".dta", ".parquet")


def read_columns(path: Path, wanted: Sequence[str], options: ReadOptions) -> Columns:
    """The wanted columns of a file in any known format, which may be zipped or gzipped."""
    try:
        if not path.is_file():
            what = "it is not a plain file" if path.exists() else "there is no such file"
            raise InputError(f"{what}. Check the path.")
        with path.open("rb") as stream:
            return _read(stream, path.name, path.stat().st_size, wanted, options, packed=False)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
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
    packed: bool,
) -> Columns:
    check_size(size)
    magic = stream.read(16)
    stream.seek(0)
    is_stata = magic.startswith(_STATA) or (name.lower().endswith(".dta") and b"\0" in magic[:10])
    if magic.startswith(_GZIP) and not packed:
        with gzip.open(stream) as inner:
            size = 0
            while block := inner.read(1 << 22):  # gzip does not state its true size
                check_size(size := size + len(block))
            inner.seek(0)
            return _read(
                cast(IO[bytes], inner), Path(name).stem, size, wanted, options, packed=True
            )
    if magic.startswith((_GZIP, *_OTHER_ARCHIVES)):
        raise InputError("it is packed in a way that is not read. Unpack it, or save it as CSV.")
    if not is_stata and not magic.startswith((*_ZIP, _OLD_EXCEL, _PARQUET)):
        return read_delimited(stream, size, wanted, options)
    with tempfile.TemporaryFile() if packed else stream as file:
        if packed:  # these formats jump about in their file
            shutil.copyfileobj(stream, file)
            file.seek(0)
        if magic.startswith(_ZIP):
            return _read_zip(file, wanted, options, packed=packed)
        if magic.startswith(_OLD_EXCEL):
            return read_xls(file, wanted, options)
        return read_stata(file, wanted) if is_stata else read_parquet(file, wanted)


def _read_zip(
    stream: IO[bytes], wanted: Sequence[str], options: ReadOptions, *, packed: bool
) -> Columns:
    with zipfile.ZipFile(stream) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return read_xlsx(stream, wanted, options)
        if packed or "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError("it is an archive or a document that is not read. Save it as CSV.")
        files = [
            n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")
        ]
        tables = [name for name in files if name.lower().endswith(_TABLES)] or files
        if len(tables) != 1:
            raise InputError(
                f"it holds {len(tables)} tables ({', '.join(tables[:10])}). Unpack the one to use."
            )
        with archive.open(tables[0]) as inner:
            size = archive.getinfo(tables[0]).file_size
            return _read(inner, tables[0], size, wanted, options, packed=True)
