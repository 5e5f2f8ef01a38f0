"""Places that users name by a URL: telling them from paths, showing them, and reaching them.

A URL must stay text, because `Path("s3://b/x")` is the local path `s3:/b/x`. It may hold a password
or a token, so a message shows it only through `shown`.
"""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias
from urllib.parse import quote, unquote, urlsplit

from glorenz.errors import InputError, RunError, shorten

Place: TypeAlias = str | os.PathLike[str]  # a path or a URL

_WEB = ("http", "https")
# Here a file appears only when all of it has arrived, and there are no folders to make.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")

# One letter is a drive of Windows. fsspec chains schemes, as in `simplecache::s3://`.
_SCHEME = r"(?:[a-z][a-z0-9+.-]{1,30}::){0,5}[a-z][a-z0-9+.-]{1,30}"
_SCHEMES_AFTER_PATHLIB = "|".join([*_WEB, *_OBJECT_STORES, "ftp", "sftp", "ssh", "file", "memory"])
_URL = re.compile(rf"\s*({_SCHEME})://", re.IGNORECASE)
_URL_AFTER_PATHLIB = re.compile(rf"({_SCHEMES_AFTER_PATHLIB}):[/\\]", re.IGNORECASE)
_URL_IN_TEXT = re.compile(rf"(?:{_SCHEME}://|\b(?:{_SCHEMES_AFTER_PATHLIB}):/)\S+", re.IGNORECASE)

_HIDDEN = "***"


def is_url(place: Any) -> bool:
    """Whether this is a URL, even one that has lost a slash to `pathlib`."""
    if not isinstance(place, str | os.PathLike):
        return False
    return bool(_URL.match(str(place)) or _URL_AFTER_PATHLIB.match(str(place)))


def shown(place: Place) -> str:
    """The place as a message may show it: a URL loses its user, its password and its query.

    >>> shown("https://ann:secret@example.org/paper.zarr?token=123")
    'https://***@example.org/paper.zarr?***'
    """
    if not is_url(place):
        return str(place)
    start, user, address, query = _split(str(place))
    if "@" in address and (user or ":" in address.partition("/")[0]):
        user, _, address = address.rpartition("@")  # this may be the rest of a password
    return start + (f"{_HIDDEN}@" if user else "") + address + (f"?{_HIDDEN}" if query else "")


def hide_secrets(text: str) -> str:
    """The text with every URL in it as `shown` gives it."""

    def hidden(match: re.Match[str]) -> str:
        url = match[0].rstrip("'\").,:")  # the sentence's own punctuation
        return shown(url) + match[0][len(url) :]

    return _URL_IN_TEXT.sub(hidden, text)


def suffix_of(place: Place) -> str:
    """The ending of the name in lower case, like ".png". A URL's query is no part of its name."""
    if not is_url(place):
        return Path(place).suffix.lower()
    _, _, address, _ = _split(str(place))
    return PurePosixPath(address).suffix.lower()


def local_path(place: Place, what: str) -> Path:
    """The path of something that cannot lie at a URL. `what` names it, like "A config"."""
    if is_url(place):
        raise InputError(
            f"{what} must lie on this machine, and {shown(place)} is a URL. Download it, and "
            "give its path."
        )
    return Path(place).expanduser()


def _split(url: str) -> tuple[str, str, str, str]:
    """The scheme with its slashes, the user with any password, the host and path, and the query."""
    start, rest = re.split(r"(?<=:[/\\])", url.strip(), maxsplit=1)
    if rest.startswith("/"):
        start, rest = f"{start}/", rest[1:]
    authority = re.split(r"[/\\]", rest)[0]
    # A colon that no port follows starts a password. People paste some with a slash in them.
    is_cut_short = "@" not in authority and re.search(r":(?!\d*$)", authority.split("]")[-1])
    user = (rest if is_cut_short else authority).rpartition("@")[0]
    address, _, query = rest.removeprefix(f"{user}@").replace("#", "?", 1).partition("?")
    return start, user, address, query


def locate(place: Place) -> "Path | Remote":
    """The local path that this names, or else the way to reach it."""
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"Give a path or a URL, not {hide_secrets(shorten(place))}.")
    if not is_url(place):
        return Path(place).expanduser()
    url = str(place).strip()
    if url.lower().startswith("file:"):
        from urllib.request import url2pathname

        if urlsplit(url).netloc not in ("", "localhost"):
            raise InputError(f"{shown(url)} names another machine. Write it like file:///data/x.")
        return Path(url2pathname(urlsplit(url).path))
    if not _URL.match(url):
        raise InputError(
            f"{shown(url)} is a URL that has lost a slash, as happens in a pathlib.Path. Give it "
            "as text, with both slashes."
        )
    return Remote(url)


_CONNECTIONS = 4  # at once; a small web server turns more away
_CONNECT_SECONDS, _SILENT_SECONDS = 30, 60


class Remote:
    """A file or a folder at a URL, reached through fsspec.

    A method's `name` is that of a file within the folder. With no name it acts on the URL itself.
    """

    def __init__(self, url: str) -> None:
        start, user, address, query = _split(url)
        self._url = url
        self.suffix = suffix_of(url)
        self._scheme = start.removesuffix("://").rpartition("::")[2].lower()
        self._secrets = [user, user.partition(":")[2], query, *re.findall(r"=([^&]{6,})", query)]
        self._query = ""
        if self._scheme in _WEB:
            # Only what a URL cannot hold is escaped, because a signature covers the exact text.
            credentials = f"{quote(user, safe='%:')}@" if user else ""
            host, slash, path = address.partition("/")
            url = start.lower() + credentials + host + slash + _escaped(path)
            self._query = f"?{_escaped(query)}" if query else ""
        elif self._scheme in _OBJECT_STORES and (":" in user or query):
            raise InputError(
                f"{self} holds a key or a query, which {self._scheme} does not take in a URL. Put "
                "keys in the environment, as in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        else:
            url = start.lower() + url[len(start) :]
        self._files, path = self._connect(url)
        self._path = path.rstrip("/")

    def __str__(self) -> str:
        return shown(self._url)

    def contains(self, other: "Remote") -> bool:
        """Whether the other is this very place, or lies within it."""
        is_same_system = type(self._files) is type(other._files)
        return is_same_system and f"{other._path}/".startswith(f"{self._path}/")

    def read(self, name: str = "") -> bytes | None:
        """The content of a file, or None if there is no such file."""
        with self._reading(), contextlib.suppress(FileNotFoundError, IsADirectoryError):
            return bytes(self._files.cat_file(self._address(name)))
        return None

    def read_all(self, names: list[str]) -> dict[str, bytes]:
        """The content of those of the files that exist."""
        with self._threads() as pool:
            contents = dict(zip(names, pool.map(self.read, names), strict=True))
        return {name: content for name, content in contents.items() if content is not None}

    def size(self) -> int:
        """The bytes of the file at the URL, or 0 if the server does not say."""
        with self._reading(), contextlib.suppress(FileNotFoundError):
            return self._files.size(self._address("")) or 0
        return 0

    def is_folder(self) -> bool:
        with self._reading():
            return self._scheme not in _WEB and self._files.isdir(self._path)

    def names(self) -> set[str]:
        """All the files in the folder, at any depth. It holds "" if the URL itself is a file."""
        self.check_writable()
        with self._writing():
            self._files.invalidate_cache()
            paths = self._files.find(self._path)
        files = [path for path in paths if not path.endswith("/")]  # S3 may mark a folder so
        return {path.removeprefix(self._path).lstrip("/") for path in files}

    def check_writable(self) -> None:
        if self._scheme in _WEB:
            raise InputError(
                f"Cannot write {self}: glorenz only reads from a web server. Write to a path, or "
                "to storage such as s3://."
            )

    def write(self, content: bytes, name: str = "") -> None:
        """Write a file whole or not at all."""
        self.check_writable()
        address = self._address(name)
        with self._writing():
            if self._scheme in _OBJECT_STORES:
                self._files.pipe_file(address, content)
                return
            folder = address.rpartition("/")[0]
            partial = f"{folder}/{partial_name()}"
            self._files.makedirs(folder or "/", exist_ok=True)
            try:
                self._files.pipe_file(partial, content)
                self._files.mv(partial, address)
            except BaseException:
                with contextlib.suppress(Exception):
                    self._files.rm_file(partial)
                raise

    def write_all(self, contents: dict[str, bytes]) -> None:
        with self._threads() as pool:
            list(pool.map(self.write, contents.values(), contents.keys()))

    def remove(self, names: set[str]) -> None:
        with self._writing():
            for name in sorted(names):
                with contextlib.suppress(FileNotFoundError):
                    self._files.rm_file(self._address(name))

    def _threads(self) -> ThreadPoolExecutor:
        # The clients of other systems, such as FTP, have one connection that threads cannot share.
        return ThreadPoolExecutor(_CONNECTIONS if self._scheme in _WEB + _OBJECT_STORES else 1)

    def _address(self, name: str) -> str:
        if self._scheme in _WEB:
            name = quote(name)
        return (f"{self._path}/{name}" if name else self._path) + self._query

    def _connect(self, url: str) -> tuple[Any, str]:
        """fsspec's file system for the URL, and the path within it."""
        import fsspec

        if self._scheme not in fsspec.available_protocols() and self._scheme not in fsspec.registry:
            raise InputError(
                f"Cannot reach {self}: {self._scheme}:// is no kind of storage that fsspec knows. "
                "Use a path, or a URL like https://... or s3://..."
            )
        with self._reading():
            try:
                return fsspec.url_to_fs(url, **self._options())
            except ImportError as error:
                raise InputError(f"Cannot reach {self}. {self._how_to_install(error)}") from None

    def _options(self) -> dict[str, Any]:
        if self._scheme not in _WEB:
            return {}
        import aiohttp

        # aiohttp's own limit is on the whole transfer, which would cut off a large, slow file.
        timeout = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
        session = {"timeout": timeout, "trust_env": True}  # the environment may name a proxy
        return {self._scheme: {"encoded": True, "client_kwargs": session}}

    def _how_to_install(self, error: ImportError) -> str:
        library = {"http": "aiohttp", "https": "aiohttp", "s3": "s3fs", "s3a": "s3fs"}
        if self._scheme not in library:
            return f"A library is missing. fsspec says: {error}"
        name = library[self._scheme]
        return f"It needs the library {name}, of the extra glorenz[remote]. Run: pip install {name}"

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library under fsspec has errors of its own
            raise InputError(
                f"Cannot read {self}: {self._cause(error)}. Check the address, the connection and "
                "your credentials."
            ) from None

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(
                f"Cannot write {self}: {self._cause(error)}. Check the address and your "
                "credentials."
            ) from None
        except Exception as error:
            raise RunError(
                f"Cannot write {self}: {self._cause(error)}. Check the connection, the free space "
                "and your credentials, and try again."
            ) from None

    def _cause(self, error: Exception) -> str:
        """A library's message, less the secrets that it may quote."""
        if status := getattr(error, "status", None):
            return f"the server answered with the status {status}"
        text = hide_secrets(str(error) or type(error).__name__)
        for secret in filter(None, self._secrets):
            for spelling in secret, unquote(secret), quote(secret):
                text = text.replace(spelling, _HIDDEN)
        return text.rstrip(".")


def _escaped(text: str) -> str:
    return quote(text, safe="%/:@!$&'()*+,;=?")


def partial_name() -> str:
    """A hidden name for a file that is still being written."""
    return f".glorenz-{secrets.token_hex(6)}.partial"
