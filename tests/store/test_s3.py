"""Against a real S3 server, SeaweedFS, which is started here. See `make test-s3`.

An S3 client that finds no keys asks a cloud's metadata address for some. So the keys are made up,
that lookup is turned off, and nothing starts unless loopback is the only network there is.
"""

import json
import os
import shutil
import signal
import socket
import sys
import tempfile
from pathlib import Path

import fsspec
import pytest
import xarray as xr

from glorenz import export, open_results, table
from glorenz.errors import InputError
from tests.by_hand import cube_of
from tests.support import BIN, assert_same_counts, open_plainly, process, sim, wait_until

pytestmark = pytest.mark.s3

KEY, SECRET = "made-up-key", "made-up-secret"
PORT = 8333  # the network is the test's own, so every port is free
ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": KEY,
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": f"http://127.0.0.1:{PORT}",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "no_proxy": "127.0.0.1",
}


def is_listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


@pytest.fixture(scope="module")
def s3():
    """fsspec's view of the server, which has the buckets `results` and `public`."""
    interfaces = [name for _, name in socket.if_nameindex()]
    assert interfaces == ["lo"], "Run this with `make test-s3`, which cuts it off from the network."
    assert shutil.which("weed"), "Install SeaweedFS, which conda-forge has as seaweedfs."
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as home:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        credentials = [{"accessKey": KEY, "secretKey": SECRET}]
        user = {"name": "test", "credentials": credentials, "actions": ["Admin"]}
        anyone = {"name": "anonymous", "actions": ["Read:public"]}  # but may not list it
        Path(home, "users.json").write_text(json.dumps({"identities": [user, anyone]}))
        options = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={home}", "-master.peers=none"]
        options += ["-master.volumeSizeLimitMB=64", "-volume.max=20"]
        options += ["-s3", f"-s3.port={PORT}", f"-s3.config={home}/users.json"]
        with process("weed", "server", *options, log=f"{home}/log.txt", cwd=home):
            wait_until(is_listening)
            files = fsspec.filesystem("s3", use_listings_cache=False)
            files.mkdir("results")
            files.mkdir("public")
            yield files


@pytest.fixture(scope="module")
def cube():
    return cube_of(curve_methods="joint", intervals="adf")


def test_an_export_reads_back_with_glorenz_and_with_plain_xarray(s3, cube):
    export(cube, "a.zarr")
    done = sim("export", "a.zarr", "s3://results/my studies/a.zarr")
    assert (done.exit_code, done.stderr) == (0, "Wrote s3://results/my studies/a.zarr\n")
    assert [path.name for path in Path().iterdir()] == ["a.zarr"]
    assert open_results("s3://results/my studies/a.zarr").identical(open_results("a.zarr"))
    assert_same_counts(open_plainly("s3://results/my studies/a.zarr"), cube)
    unconsolidated = xr.open_zarr("s3://results/my studies/a.zarr", consolidated=False)
    assert_same_counts(unconsolidated.load(), cube)


def test_merge_plot_and_report_read_from_it_and_write_to_it(s3, cube):
    export(cube, "s3://results/small.zarr", where="n=10x15")
    export(cube, "large.zarr", where="n=30x30")
    s3.put_file(shutil.make_archive("large", "zip", "large.zarr"), "results/large.zip")
    whole = "s3://results/whole.zarr"
    for arguments in (
        ["merge", whole, "s3://results/small.zarr", "s3://results/large.zip"],
        ["status", whole],
        ["export", whole, "s3://results/whole.nc"],
        ["plot", whole, "--out", "s3://results/size.png"],
        ["report", whole, "--out", "s3://results/report.html"],
    ):
        done = sim(*arguments)
        assert done.exit_code == 0, done.stderr
    assert_same_counts(open_plainly(whole), cube)
    assert s3.cat_file("results/whole.nc").startswith(b"CDF")
    assert s3.cat_file("results/size.png").startswith(b"\x89PNG")
    assert s3.cat_file("results/report.html").rstrip().endswith(b"</html>")


def test_a_store_is_replaced_only_when_asked_and_a_lost_chunk_is_noticed(s3, cube):
    url = "s3://results/replaced.zarr"
    export(cube, url)
    with pytest.raises(InputError, match="add --overwrite"):
        export(cube, url)
    for where in "method=adf", "scenario=null":
        smaller = export(cube, url, where=where, overwrite=True)
        assert open_results(url).equals(smaller)
        assert_same_counts(open_plainly(url), smaller)
    s3.rm_file(s3.glob(f"{url}/interval_covered/c.*")[0])
    with pytest.raises(InputError, match="damaged.*interval_covered"):
        open_results(url)


def test_an_upload_that_is_killed_is_no_store_and_can_be_made_again(s3, cube):
    export(cube, "a.zarr")
    url = "s3://results/killed.zarr"
    with process(BIN / "glorenz-sim", "export", "a.zarr", url) as upload:
        while len(s3.find(url)) < 3:
            assert upload.poll() is None, Path("log.txt").read_text()
        upload.send_signal(signal.SIGKILL)
    with pytest.raises(InputError, match="upload that was interrupted"):
        open_results(url)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(url)
    export(cube, url)
    assert open_results(url).equals(cube)


# The made-up keys stay in the environment. This hides them from the client, which then looks
# nowhere else.
HIDE_THE_KEYS = """
import aiobotocore.session

async def none(session):
    return None

aiobotocore.session.AioSession.get_credentials = none
"""


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("prelude", "environment", "refusal"),
    [(HIDE_THE_KEYS, {}, "locate credentials"), ("", {"AWS_ACCESS_KEY_ID": "other"}, "Forbidden")],
    ids=["no keys", "keys for another server"],
)
def test_a_public_bucket_needs_no_keys(s3, cube, prelude, environment, refusal):
    for bucket in "public", "results":
        export(cube, f"s3://{bucket}/shared.zarr", overwrite=True)
    cube.to_zarr("copy.zarr")  # it has no files for its blank chunks, and no list that says so
    s3.put("copy.zarr/", "public/copy.zarr", recursive=True)

    def query(url):
        script = f"{prelude}\nfrom glorenz.cli.main import glorenz_sim\nglorenz_sim()"
        command = sys.executable, "-c", script, "query", url, "--format=csv"
        with process(*command, env=os.environ | environment) as program:
            return program.wait(120), Path("log.txt").read_text()

    for name in "shared.zarr", "copy.zarr":
        assert query(f"s3://public/{name}") == (0, table(cube, format="csv"))
    status, message = query("s3://results/shared.zarr")
    assert (status, refusal in message) == (2, True), message


def test_a_store_that_another_process_has_replaced_is_read_anew(s3, cube):
    url = "s3://results/changing.zarr"
    export(cube, url, where="method=adf")
    fsspec.filesystem("s3").find(url)  # as the user's own code may, which caches the listing
    export(cube, "a.zarr")
    with process(BIN / "glorenz-sim", "export", "a.zarr", url, "--overwrite") as upload:
        assert upload.wait(120) == 0
    assert open_results(url).equals(cube)


@pytest.mark.parametrize(
    ("arguments", "environment", "message"),
    [
        (["export", "a.zarr", "s3://absent/a.zarr"], {}, "Cannot write s3://absent/a.zarr"),
        (["status", "s3://results/absent.zarr"], {}, "does not exist"),
        (["status", f"s3://{KEY}:{SECRET}@results/a.zarr"], {}, "Put keys in the environment"),
        (["status", "s3://results/a.zarr"], {"AWS_SECRET_ACCESS_KEY": "wrong"}, "credentials"),
    ],
)
def test_mistakes_are_explained(s3, cube, arguments, environment, message):
    export(cube, "a.zarr")
    with process(BIN / "glorenz-sim", *arguments, env=os.environ | environment) as command:
        assert command.wait(120) == 2, Path("log.txt").read_text()
    (line,) = Path("log.txt").read_text().splitlines()
    assert message in line
    assert SECRET not in line


def test_a_missing_s3fs_is_named(s3):
    script = "import sys, glorenz; sys.modules['s3fs'] = None; glorenz.query('s3://results/a.zarr')"
    with process(sys.executable, "-c", script) as program:
        program.wait(120)
    assert "needs the library s3fs" in Path("log.txt").read_text()
