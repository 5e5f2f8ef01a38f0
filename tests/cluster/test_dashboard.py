import re
import sys
from pathlib import Path

import psutil

from tests.cluster.helpers import page_at
from tests.support import BIN, paced_study, process, sim, wait_until, write_config


def test_the_dashboard_is_served_at_the_printed_address_alone_and_on_loopback():
    paced_study(0.2, replications=40_000)
    with process(BIN / "glorenz-sim", "run", "study.yaml", "--workers", 1, "--dashboard") as driver:
        pattern = r"Dashboard: http://127\.0\.0\.1:(\d+)(/\w{32})/status\n"
        port, secret = wait_until(lambda: re.search(pattern, Path("log.txt").read_text())).groups()
        assert b"Bokeh.embed" in page_at(port, f"{secret}/status")
        assert b"Scheduler" in page_at(port, f"{secret}/json/identity.json")
        for path in "/", "/status", "/sitemap.json", "/json/identity.json", f"{secret[:-1]}/status":
            assert page_at(port, path) == b""
        sockets = psutil.Process(driver.pid).net_connections("inet")
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}


def test_without_bokeh_the_dashboard_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    result = sim("run", write_config(), "--dashboard")
    assert (result.exit_code, "pip install bokeh" in result.stderr) == (2, True)
