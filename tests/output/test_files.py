"""An output is written whole or not at all."""

import errno
import os
import stat
from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from glorenz.errors import InputError, RunError
from glorenz.output.files import write_file


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_leaves_the_old_file_and_no_other(monkeypatch):
    Path("old.png").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    for name in "old.png", "new.png":
        with pytest.raises(RunError, match=f"Cannot write {name}: No space left"):
            write_file(name, b"new")
    assert list(Path().iterdir()) == [Path("old.png")]
    assert Path("old.png").read_bytes() == b"old"


def test_a_replaced_file_keeps_its_permissions_and_its_links():
    Path("figure.png").touch(0o600)
    Path("link.png").symlink_to("figure.png")
    write_file("link.png", b"new")
    assert Path("link.png").is_symlink()
    assert Path("figure.png").read_bytes() == b"new"
    assert stat.S_IMODE(Path("figure.png").stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe.html")
    reader = os.open("pipe.html", os.O_RDONLY | os.O_NONBLOCK)
    write_file("pipe.html", b"page")
    assert os.read(reader, 10) == b"page"
    os.close(reader)


def test_a_bad_name_is_bad_input():
    Path("folder.png").mkdir()
    with pytest.raises(InputError, match="Is a directory"):
        write_file("folder.png", b"new")


def test_a_url_is_written_whole_or_not_at_all(monkeypatch, tmp_path):
    memory, url = MemoryFileSystem(), f"memory://{tmp_path.name}/figure.png"
    write_file(url, b"old")
    pipe_file = MemoryFileSystem.pipe_file

    def send_half(self, path, content):
        pipe_file(self, path, content[:1])
        raise ConnectionResetError("The line dropped")

    monkeypatch.setattr(MemoryFileSystem, "pipe_file", send_half)
    with pytest.raises(RunError, match="The line dropped"):
        write_file(url, b"new")
    assert memory.cat(memory.find(tmp_path.name)) == {f"/{tmp_path.name}/figure.png": b"old"}
    assert not list(Path().iterdir())


def test_a_file_url_is_the_path_that_it_names():
    write_file(Path("a b.png").resolve().as_uri(), b"new")
    assert Path("a b.png").read_bytes() == b"new"
