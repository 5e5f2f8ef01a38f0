"""Dask's scheduler and worker, without their open web pages.

Each of Dask's own opens an HTTP port, even with no dashboard, and TLS does not cover it. There
anyone can read the logs, the names of the tasks and the lines of code that they are running.
tests/cluster/test_security.py shows whether a new release of Dask still lets us close it.
"""

import re
import secrets
from typing import Any

from distributed import Scheduler, Worker
from tornado.routing import PathMatches, Rule, RuleRouter


class PrivateScheduler(Scheduler):
    """It serves pages only with `dashboard`, and then only under a path that nobody can guess."""

    def __init__(self, *, dashboard: bool, http_prefix: str = "", **options: Any) -> None:
        self._has_dashboard = dashboard
        self._prefix = "/" + (http_prefix.strip("/") or secrets.token_hex(16))
        super().__init__(dashboard=dashboard, http_prefix=self._prefix, **options)

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        super().start_http_server(*arguments, **options)
        if self._has_dashboard:
            # Outside the prefix, Dask has a redirect and a site map that would give it away.
            within = Rule(PathMatches(f"{re.escape(self._prefix)}/.*"), self.http_application)
            self.http_server.request_callback = RuleRouter([within])
        else:
            self.http_server.stop()

    @property
    def dashboard_url(self) -> str | None:
        """`Client.dashboard_link` would name the scheduler's host, and lack the secret path."""
        if not self._has_dashboard:
            return None
        scheme = "https" if self.http_server.ssl_options else "http"
        host, port = self.http_server.address, self.http_server.port
        return f"{scheme}://{host}:{port}{self._prefix}/status"


class PrivateWorker(Worker):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        super().start_http_server(*arguments, **options)
        self.http_server.stop()
