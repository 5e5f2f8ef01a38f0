"""Stores at URLs: on a web server on loopback, and in fsspec's memory. test_s3.py has real S3."""

import base64
import contextlib
import functools
import http.server
import io
import itertools
import shutil
import socket
import sys
import threading
import traceback
import types
import zipfile
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import glorenz
from glorenz import export, merge, open_results, query, urls
from glorenz.errors import InputError, RunError
from glorenz.store.writing import StoreWriter
from glorenz.urls import shown
from tests.by_hand import cube_of
from tests.known import ROOT
from tests.support import compare_command, sim, small_config, write_config

SECRET = "s3cr3t-w0rd"


class Handler(http.server.SimpleHTTPRequestHandler):
    """Serves the test's folder, and lists nothing. What lies in private/ needs both secrets."""

    def do_GET(self):
        if answer := self.server.before_each(self.path):
            return self.answer(*answer)
        login = base64.b64encode(f"ann:{SECRET}".encode()).decode()
        is_known = self.headers["Authorization"] == f"Basic {login}"
        has_token = self.path.endswith(f"?token={SECRET}%2F")
        if self.path.startswith("/private/") and not (is_known and has_token):
            self.send_error(403)
        else:
            super().do_GET()

    def answer(self, status, headers, body=()):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        with contextlib.suppress(ConnectionError):  # the client may hang up
            for piece in body:
                self.wfile.write(piece)

    def list_directory(self, path):
        self.send_error(404)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch, request):
    """A test may set `before_each`, which may return an answer in place of the usual one."""
    host = getattr(request, "param", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "*")
    handler = functools.partial(Handler, directory=tmp_path)

    class Server(http.server.ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host.strip("[]"), 0), handler)
    except OSError:
        if ":" in host:
            pytest.skip("This machine has no IPv6.")
        raise
    with server:
        server.host = f"{host}:{server.server_port}"
        server.before_each = lambda path: None
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def cube():
    return cube_of(replications=30)


@pytest.fixture(scope="module")
def zipped(cube, tmp_path_factory):
    folder = tmp_path_factory.mktemp("zipped")
    export(cube, folder / "a.zarr")
    return Path(shutil.make_archive(folder / "a", "zip", folder / "a.zarr")).read_bytes()


@pytest.fixture
def pauses(monkeypatch):
    """The seconds for which a reading would have waited."""
    asked = []
    monkeypatch.setattr(urls, "time", types.SimpleNamespace(sleep=asked.append))
    return asked


@pytest.fixture
def bucket(tmp_path):
    yield f"memory://{tmp_path.name}"
    MemoryFileSystem.store.clear()


def test_a_store_on_a_web_server_reads_as_it_does_here(server, cube):
    export(cube, "my study.zarr")
    url = f"http://{server.host}/my study.zarr/"
    assert open_results(url).identical(open_results("my study.zarr"))
    assert "State:        complete" in sim("status", url).stdout
    assert sim("query", url, "--format=csv").stdout == glorenz.table(cube, format="csv")

    Path(shutil.make_archive("download", "zip", "my study.zarr")).rename("download")
    assert merge([f"http://{server.host}/download"], "merged.zarr").equals(cube)

    next(Path("my study.zarr/target_replications").glob("c.*")).unlink()
    with pytest.raises(InputError, match="damaged .the file target_replications/c.* is missing"):
        open_results(url)
    with pytest.raises(InputError, match="other.zarr does not exist"):
        open_results(f"http://{server.host}/other.zarr")
    with pytest.raises(InputError, match="only reads from a web server"):
        export(cube, f"http://{server.host}/other.zarr")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.slow
def test_a_store_with_no_list_of_its_files_is_read_too(server, cube):
    fixture = ROOT / "tests/store/format-1-killed.zarr.zip"
    with zipfile.ZipFile(fixture) as archive:
        archive.extractall("old.zarr")
    assert open_results(f"http://{server.host}/old.zarr").identical(open_results(fixture))
    cube.to_zarr("copy.zarr")
    assert open_results(f"http://{server.host}/copy.zarr").equals(cube)
    next(Path("old.zarr/rejections").glob("*0")).unlink()
    for chunk in Path("old.zarr/replications").glob("*0"):
        chunk.unlink()
    with pytest.raises(InputError, match="damaged"):
        open_results(f"http://{server.host}/old.zarr")


@pytest.mark.slow
def test_two_checkpoints_during_a_reading_do_not_mix(server, cube):
    """After two, the same set of files is in use again, and the root file lists the same names."""
    cube, calls = cube.copy(deep=True), itertools.count()
    writer = StoreWriter(Path("study.zarr"), cube)

    def checkpoint_twice(path):
        if "/true_curve/" in path and next(calls) == 0:  # it is among the last to be read
            for _ in range(2):
                cube["target_replications"].data[...] += 1
                cube["software"].data[...] += 1
                writer.checkpoint([(0, 0)])

    server.before_each = checkpoint_twice
    assert open_results(f"http://{server.host}/study.zarr").equals(cube)


def test_a_redirect_to_a_signed_link_is_followed_letter_for_letter(server, cube, zipped):
    signed = "/files/a%7Eb?Credential=key%2F2026%2Fs3&Signature=a%2Bb%3D&name=%27a%3A%27"
    answers = {"/a.zip": (302, {"Location": signed}), signed: (200, {}, [zipped])}
    server.before_each = lambda path: answers.get(path, (403, {}))
    assert open_results(f"http://{server.host}/a.zip").equals(cube)


@pytest.mark.parametrize("server", ["[::1]"], indirect=True)
def test_a_server_may_have_an_ipv6_address(server, cube, zipped):
    Path("a.zip").write_bytes(zipped)
    assert open_results(f"http://{server.host}/a.zip").equals(cube)


def forbid_the_missing(path):
    return None if Path(path[1:]).is_file() else (403, {})


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_server_may_answer_403_for_a_missing_file(server, cube, zipped):
    server.before_each = forbid_the_missing
    Path("download").write_bytes(zipped)
    assert open_results(f"http://{server.host}/download").equals(cube)
    cube.to_zarr("copy.zarr")  # it has no files for its blank chunks, and no list that says so
    assert open_results(f"http://{server.host}/copy.zarr").equals(cube)
    with pytest.raises(InputError, match="403.*a file that does not exist"):
        open_results(f"http://{server.host}/absent.zarr")

    # A link that expires during the reading must not leave chunks blank.
    calls = itertools.count()
    server.before_each = lambda path: (403, {}) if next(calls) > 20 else forbid_the_missing(path)
    with pytest.raises(InputError, match="403"):
        open_results(f"http://{server.host}/copy.zarr")


@pytest.mark.parametrize("refused", ["/zarr.json", "/c."])
def test_a_file_that_is_there_but_refused_is_not_called_missing(server, zipped, refused):
    zipfile.ZipFile(io.BytesIO(zipped)).extractall("a.zarr")
    server.before_each = lambda path: (403, {}) if refused in path else None
    with pytest.raises(InputError, match="403. Check your credentials"):
        open_results(f"http://{server.host}/a.zarr")


def test_a_busy_server_is_asked_again_when_it_says(server, cube, zipped, pauses):
    answers = [(429, {"Retry-After": "7"}), (503, {}), (200, {}, [zipped])]
    server.before_each = lambda path: answers.pop(0)
    assert open_results(f"http://{server.host}/a.zip").equals(cube)
    assert pauses == [7, 1]


@pytest.mark.parametrize(
    ("status", "headers", "waits"), [(429, {}, 6), (429, {"Retry-After": "3600"}, 0), (500, {}, 0)]
)
def test_a_server_that_stays_busy_is_given_up(server, pauses, status, headers, waits):
    server.before_each = lambda path: (status, headers)
    with pytest.raises(InputError, match=f"status {status}"):
        open_results(f"http://{server.host}/a.zip")
    assert len(pauses) == waits


@pytest.mark.parametrize("name", ["a.zip", "a.zarr"])
def test_a_download_of_unknown_length_is_cut_off_at_the_limit(server, monkeypatch, name):
    monkeypatch.setattr(urls, "MOST_BYTES", 10**6)
    pieces = itertools.repeat(bytes(10**6), 200)
    server.before_each = lambda path: (200, {}, pieces)
    with pytest.raises(InputError, match="more than 4 GB"):
        open_results(f"http://{server.host}/{name}")
    assert len(list(pieces)) > 100


def test_the_limit_holds_for_an_announced_length_and_for_all_files_together(
    server, monkeypatch, bucket
):
    server.before_each = lambda path: (200, {"Content-Length": 5 * 10**9})
    with pytest.raises(InputError, match="more than 4 GB"):
        open_results(f"http://{server.host}/a.zip")
    monkeypatch.setattr(urls, "MOST_BYTES", 10)
    folder = urls.Remote(bucket)
    folder.write_all({"a": bytes(6), "b": bytes(6), "c": bytes(11)})
    assert folder.read_all(["a", "absent"]) == {"a": bytes(6)}
    for names in ["a", "b"], ["c"]:
        with pytest.raises(InputError, match="more than 4 GB"):
            folder.read_all(names)


def test_a_password_and_a_token_are_sent_and_never_shown(server, cube):
    export(cube, "private/a.zarr")
    url = f"http://ann:{SECRET}@{server.host}/private/a.zarr?token={SECRET}%2F"
    merge([url], "merged.zarr")
    assert SECRET not in Path("merged.zarr/zarr.json").read_text()
    for wrong in url.replace("ann", "bob"), url.replace("a.zarr", "b.zarr"):
        with pytest.raises(InputError, match=r"\*\*\*@127.*(403|does not exist)") as caught:
            query(wrong)
        assert SECRET not in "".join(traceback.format_exception(caught.value))
    for arguments in (
        ["merge", "merged.zarr", url],
        ["query", url, url],
        ["export", "merged.zarr", url],
        ["plot", "merged.zarr", "--out", url],
        ["report", "merged.zarr", "--out", url],
        ["run", url],
        ["run", write_config(), url],
    ):
        done = sim(*arguments)
        assert (done.exit_code, SECRET in done.output) == (2, False), done.output


@pytest.mark.parametrize(
    "url",
    [
        "https://ann:SECRET@example.org/a.zarr",
        "https://SECRET@example.org:8443/a.zarr",
        "https://example.org/a.zarr?mail=a@b&token=SECRET",
        "https://ann:x@example.org/a.zarr?mail=a@b&token=SECRET",
        "https://example.org/a.zarr#SECRET",
        "s3://key:SECRET/SECRET+@bucket/a.zarr",
        "sftp://ann:12/SECRET@example.org/a.zarr",
        "sftp://ann:SECRET@SECRET/SECRET@example.org/a.zarr",
        Path("https://ann:SECRET@example.org/a.zarr?SECRET"),
    ],
)
def test_a_url_is_shown_without_its_secrets(url):
    assert "SECRET" not in shown(url)
    assert "/a.zarr" in shown(url)


def test_no_command_takes_a_url_for_a_local_path(bucket, cube):
    export(cube, "a.zarr")
    config, before = write_config(), set(Path().iterdir())
    for arguments in (
        ["export", "a.zarr", f"{bucket}/b.zarr"],
        ["export", f"{bucket}/b.zarr", f"{bucket}/b.nc"],
        ["merge", f"{bucket}/c.zarr", f"{bucket}/b.zarr"],
        ["plot", f"{bucket}/c.zarr", "--kind=curves", "--out", f"{bucket}/d.svg"],
        [
            "replay",
            config,
            "--scenario=null",
            "--n=10x15",
            "--replication=0",
            "--out",
            f"{bucket}/e.csv",
        ],
    ):
        assert sim(*arguments).exit_code == 0
    written = fsspec.filesystem("memory").ls(bucket, detail=False)
    assert sorted(Path(path).name for path in written) == [
        "b.nc",
        "b.zarr",
        "c.zarr",
        "d.svg",
        "e.csv",
    ]

    assert "glorenz-sim export" in sim("run", config, "--output", f"{bucket}/a.zarr").stderr
    assert "is a URL" in compare_command(*[f"{bucket}/pay.csv"] * 2, "--value=pay").stderr
    for changes in (
        {"methods": [{"function": f"{bucket}/mine.py?token={SECRET}:test"}]},
        {"scenarios": {"a": {"x": f'resample("{bucket}/pay.csv", "pay")', "y": "chi2(4)"}}},
    ):
        with pytest.raises(InputError, match="is a URL") as caught:
            glorenz.run_study(small_config(**changes))
        assert SECRET not in str(caught.value)
    with pytest.raises(InputError, match="lost a slash"):
        export(cube, Path(f"{bucket}/b.zarr"))
    assert set(Path().iterdir()) == before


def test_a_missing_library_is_named(monkeypatch, server):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(InputError, match=r"needs the library aiohttp.*glorenz\[remote\]"):
        open_results(f"http://{server.host}/a.zarr")
    with pytest.raises(InputError, match="no kind of storage"):
        open_results("nonesuch://a.zarr")


def test_several_stores_point_to_merge():
    assert "glorenz-sim merge OUT" in sim("query", "a.zarr", "b.zarr").stderr
    assert "glorenz-sim merge OUT" in sim("export", "a.zarr", "b.zarr", "c.nc").stderr
    with pytest.raises(InputError, match=r"glorenz\.merge"):
        query(["a.zarr", "b.zarr"])


def lose_the_connection(patch, after):
    """Every change to the storage fails after that many, so nothing can be tidied up either."""
    calls = itertools.count()
    for name in "mv", "rm_file":
        working = getattr(MemoryFileSystem, name)

        def failing(*arguments, working=working, **options):
            if next(calls) >= after:
                raise ConnectionResetError("The line dropped")
            return working(*arguments, **options)

        patch.setattr(MemoryFileSystem, name, failing)


@pytest.mark.parametrize("is_replacing", [False, True])
@pytest.mark.slow
def test_an_interrupted_upload_leaves_what_was_there_or_the_new_store(
    monkeypatch, bucket, cube, is_replacing
):
    url, outcomes = f"{bucket}/a.zarr", []
    old = export(cube, url, where="scenario=null") if is_replacing else None
    for after in 20, 65, 1000:
        with monkeypatch.context() as patch:
            lose_the_connection(patch, after)
            try:
                export(cube, url, overwrite=is_replacing)
            except RunError as error:
                assert "The line dropped" in str(error)
        try:
            found = open_results(url)
            outcomes.append("new" if found.equals(cube) else "old" if found.equals(old) else "?")
        except InputError as error:
            outcomes.append("none" if "was interrupted" in str(error) else str(error))
    assert outcomes[0] == ("old" if is_replacing else "none")
    assert set(outcomes) == {outcomes[0], "new"}
    assert xr.open_zarr(url)["rejections"].equals(open_results(url)["rejections"])


@pytest.mark.slow
def test_an_upload_keeps_other_peoples_files(bucket, cube):
    memory = fsspec.filesystem("memory")
    memory.pipe_file(f"{bucket}/thesis.zarr/thesis.tex", b"precious")
    with pytest.raises(InputError, match="not a glorenz store"):
        export(cube, f"{bucket}/thesis.zarr", overwrite=True)
    export(cube, url := f"{bucket}/a.zarr")
    memory.pipe_file(f"{url}/notes.txt", b"mine")
    with pytest.raises(InputError, match="add --overwrite"):
        export(cube, url)
    with pytest.raises(InputError, match="being exported"):
        export(f"{url}/", url, overwrite=True)
    export(cube, url, where="t=0.5", overwrite=True)
    assert memory.cat_file(f"{url}/notes.txt") == b"mine"
    assert not memory.glob(f"{url}/*/c.*")  # the old store's chunks
