"""What the tests of clusters share."""

import contextlib
import http.client
import json
from pathlib import Path

from glorenz import open_results, run_study
from tests.support import assert_same_counts, wait_until

STORE = "results/study.zarr"


def wait_for_message(capsys, text, meanwhile=lambda: None):
    """All that has gone to standard error, once it has this text."""
    said = ""

    def is_said():
        nonlocal said
        said += capsys.readouterr().err
        return text in said or meanwhile()

    wait_until(is_said)
    return said


def keys_in(folder):
    return list(Path(folder).rglob(".glorenz-key-*"))


def page_at(port, path):
    """What a port on loopback gives for this path, which is nothing if it is no web page."""
    connection = http.client.HTTPConnection("127.0.0.1", int(port), timeout=30)
    with (
        contextlib.closing(connection),
        contextlib.suppress(ConnectionError, http.client.BadStatusLine),
    ):
        connection.request("GET", path)
        answer = connection.getresponse()
        if answer.status != 404:
            return str(answer.headers).encode() + answer.read()
    return b""


def assert_laptop_counts():
    """The store has the counts that study.yaml gives without its `cluster:` block."""
    config = json.loads(Path("study.yaml").read_text()) | {"cluster": None}
    laptop = run_study(config, output="laptop.zarr", workers=1, progress=False)
    assert_same_counts(open_results(STORE), laptop)
