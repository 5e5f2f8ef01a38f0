"""Places that users name by a URL: telling them from paths, showing them, and reaching them.

A URL must stay text, because `Path("s3://b/x")` is the local path `s3:/b/x`. It may hold a password
or a token, so a message shows it only through `shown`.
"""

import contextlib
import io
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias
from urllib.parse import quote, unquote, urlsplit

from glorenz.errors import InputError, RunError, shorten

Place: TypeAlias = str | os.PathLike[str]  # a path or a URL

_WEB = ("http", "https")
_S3 = ("s3", "s3a")
# Here a file appears only when all of it has arrived, and there are no folders to make.
_OBJECT_STORES = (*_S3, "gs", "gcs", "az", "abfs", "abfss")

# One letter is a drive of Windows. fsspec chains schemes, as in `simplecache::s3://`.
_SCHEME = r"(?:[a-z][a-z0-9+.-]{1,30}::){0,5}[a-z][a-z0-9+.-]{1,30}"
_SCHEMES_AFTER_PATHLIB = "|".join([*_WEB, *_OBJECT_STORES, "ftp", "sftp", "ssh", "file", "memory"])
_URL = re.compile(rf"\s*({_SCHEME})://", re.IGNORECASE)
_URL_AFTER_PATHLIB = re.compile(rf"({_SCHEMES_AFTER_PATHLIB}):[/\\]", re.IGNORECASE)
_URL_IN_TEXT = re.compile(rf"(?:{_SCHEME}://|\b(?:{_SCHEMES_AFTER_PATHLIB}):/)\S+", re.IGNORECASE)

MASK = "***"  # stands in place of a secret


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
    return start + (f"{MASK}@" if user else "") + address + (f"?{MASK}" if query else "")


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
_BUSY = (429, 502, 503, 504)  # the statuses with which a web server asks us to come back
_PAUSES = (0.5, 1, 2, 4, 8, 16)  # seconds before each new try, unless the server names more
MOST_BYTES = 4e9  # of a store, whether it is downloaded or unzipped


class Forbidden(InputError):
    """A server refuses a file. S3 and CloudFront do so for a missing one, too, unless the reader
    has the right to list its folder."""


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
            url = f"{self._scheme}://" + credentials + host + slash + _escaped(path)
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
        address = self._address(name)

        def copy(files: Any) -> bytes:
            self._check_size(files.size(address) or 0)
            return bytes(files.cat_file(address))

        with self._reading(), contextlib.suppress(FileNotFoundError, IsADirectoryError):
            if self._scheme in _WEB:
                return _patiently(lambda: self._download(address))
            return self._with_keys_or_without(copy)
        return None

    def read_if_there(self, name: str) -> bytes | None:
        """As `read`, for a file that may well be missing, so that a refusal counts as that."""
        with contextlib.suppress(Forbidden):
            return self.read(name)
        return None

    def read_all(self, names: list[str]) -> dict[str, bytes]:
        """The content of those of the files that are there."""
        found, size = {}, 0
        with self._threads() as pool:
            try:
                for name, content in zip(names, pool.map(self.read_if_there, names), strict=True):
                    if content is not None:
                        found[name] = content
                        size += len(content)
                        self._check_size(size)
            finally:
                pool.shutdown(cancel_futures=True)
        return found

    def is_folder(self) -> bool:
        if self._scheme in _WEB:
            return False
        with self._reading():
            return self._with_keys_or_without(lambda files: files.isdir(self._path))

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
                self._files.invalidate_cache()
                if self._files.exists(partial):  # WebHDFS reports no error for this
                    raise OSError(
                        "this storage does not replace a file, so remove the old one or choose "
                        "another name"
                    )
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

    def _download(self, address: str) -> bytes:
        """A web server need not say how long a file is, so its bytes are counted as they come."""
        from fsspec.callbacks import Callback

        def check(announced: int | None, received: int) -> None:
            self._check_size(max(announced or 0, received))

        content = io.BytesIO()
        self._files.get_file(address, content, callback=Callback(hooks={"check": check}))
        return content.getvalue()

    def _check_size(self, size: int) -> None:
        if size > MOST_BYTES:
            raise InputError(f"{self} has more than 4 GB, which no store does. Check the address.")

    def _with_keys_or_without(self, read: Callable[[Any], Any]) -> Any:
        """A public bucket of S3 takes unsigned requests, which s3fs does not try by itself."""
        if self._scheme not in _S3:
            return read(self._files)
        import fsspec
        from botocore.exceptions import NoCredentialsError

        try:
            return read(self._files)
        except (NoCredentialsError, PermissionError) as with_keys:
            unsigned, _ = fsspec.url_to_fs(f"{self._scheme}://", **self._s3_options(anon=True))
            try:
                return read(unsigned)
            except PermissionError:
                raise PermissionError(str(with_keys)) from None  # it says what the keys lack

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
                if self._scheme in _WEB:  # `url_to_fs` would cut `http://[::1]` at its `::`
                    return fsspec.filesystem("http", **_web_options()), url
                return fsspec.url_to_fs(url, **self._s3_options())
            except ImportError as error:
                raise InputError(f"Cannot reach {self}. {self._how_to_install(error)}") from None

    def _s3_options(self, **more: Any) -> dict[str, Any]:
        """By default s3fs answers from its last listing, and misses a file written since."""
        if self._scheme not in _S3:
            return {}
        return {self._scheme: {"use_listings_cache": False, **more}}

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
            if isinstance(error, PermissionError) or getattr(error, "status", None) == 403:
                raise Forbidden(
                    f"Cannot read {self}: {self._cause(error)}. Check your credentials, and the "
                    "address too, as some servers answer so for a file that does not exist."
                ) from None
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
                text = text.replace(spelling, MASK)
        return text.rstrip(".")


def _web_options() -> dict[str, Any]:
    import aiohttp

    # aiohttp's own limit is on the whole transfer, which would cut off a large, slow file.
    timeout = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS)
    session = {
        "timeout": timeout,
        "trust_env": True,  # the environment may name a proxy
        "requote_redirect_url": False,  # a redirect may lead to a signed link
    }
    return {"encoded": True, "client_kwargs": session}


def _patiently(request: Callable[[], bytes]) -> bytes:
    """Ask again while a web server says that it is busy, for as long as it is worth waiting."""
    import aiohttp

    for pause in _PAUSES:
        try:
            return request()
        except aiohttp.ClientResponseError as error:
            named = error.headers.get("Retry-After", "") if error.headers else ""
            seconds = max(pause, int(named)) if named.isdecimal() else pause
            if error.status not in _BUSY or seconds > _SILENT_SECONDS:
                raise
            time.sleep(seconds)
    return request()


def _escaped(text: str) -> str:
    return quote(text, safe="%/:@!$&'()*+,;=?")


def partial_name() -> str:
    """A hidden name for a file that is still being written."""
    return f".glorenz-{secrets.token_hex(6)}.partial"
