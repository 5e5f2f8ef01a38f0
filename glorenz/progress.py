"""Progress: a bar on a terminal or in a notebook, and occasional lines in a log."""

import contextlib
import html
import importlib
import sys
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from glorenz import clock

_FIRST_LINE, _LONGEST_PAUSE = 3, 300  # seconds; the pauses between lines grow
_NOTEBOOK_PAUSE = 0.25  # seconds between two updates of a notebook's bar


def duration(seconds: float) -> str:
    """Like '42 s', '3 min 5 s' or '2 h 10 min'."""
    if seconds < 0.05:
        return "under 0.1 s"
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours:,} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def _is_in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. IPython's terminal has no kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _NotebookBar:
    """A bar in a cell's output, which is replaced at each update. It needs no widgets."""

    def __init__(self) -> None:
        self._display: Any = None
        self._next_update = clock.now() + _NOTEBOOK_PAUSE

    def update(self, share: float, status: str) -> None:
        if clock.now() >= self._next_update:
            self._next_update = clock.now() + _NOTEBOOK_PAUSE
            self.show(share, f"{share:.0%} done, {status}")

    def show(self, share: float, text: str) -> None:
        bar = f'<progress value="{share:.3f}" style="width: 14em; margin-right: 1em"></progress>'
        words = f'<span class="tex2jax_ignore mathjax_ignore">{html.escape(text)}</span>'
        content = {"text/html": bar + words, "text/plain": text}
        if self._display is None:
            display = importlib.import_module("IPython.display").display
            self._display = display(content, raw=True, display_id=True)
        else:
            self._display.update(content, raw=True)

    def remove(self) -> None:
        if self._display is not None:
            self._display.update({"text/html": "", "text/plain": ""}, raw=True)


class Reporter:
    """Shows how far one job has come, and passes on messages without breaking the bar."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._notebook_bar = _NotebookBar() if _is_in_notebook() and not quiet else None
        self._console = Console(
            stderr=self._notebook_bar is None,  # a notebook paints standard error like an error
            force_jupyter=False,
            quiet=quiet,
            markup=False,
            emoji=False,
            highlight=False,
        )
        self._bar: Progress | None = None
        self._origin: tuple[float, float] | None = None  # the time and share of the first advance
        self._share = 0.0
        self._pause = _FIRST_LINE
        self._next_line = clock.now() + _FIRST_LINE

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._notebook_bar:
            self._notebook_bar.remove()
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.stop()

    def finish(self, message: str) -> None:
        """Say that the job is done. In a notebook the message stands beside a full bar."""
        if self._notebook_bar:
            self._notebook_bar.show(1, message)
        else:
            self.say(message)

    def say(self, message: str) -> None:
        with contextlib.suppress(OSError):  # a log on a full disk must not end the run
            self._console.print(message, soft_wrap=True)

    def update(self, share: float, status: str) -> None:
        now = clock.now()
        if share > 0 and (self._origin is None or share < self._share / 2):  # or a new stage
            self._origin = now, share
        self._share = share
        if self._origin and share > self._origin[1]:
            pace = (now - self._origin[0]) / (share - self._origin[1])
            status += f", about {duration(max(pace * (1 - share), 0.1))} left"
        if self._notebook_bar:
            self._notebook_bar.update(share, status)
        elif self._console.is_terminal and self._console.file.isatty():
            with contextlib.suppress(OSError):
                self._draw(share, status)
        elif now >= self._next_line:
            self.say(f"{share:.0%} done, {status}")
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._next_line = now + self._pause

    def _draw(self, share: float, status: str) -> None:
        if self._bar is None:
            columns = (
                BarColumn(),
                TaskProgressColumn(),
                TextColumn("{task.description}", markup=False),
            )
            self._bar = Progress(
                *columns,
                console=self._console,
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task(status, total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share, description=status, refresh=True)
