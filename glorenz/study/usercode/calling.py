"""Calling own code so that it ends in a result or in an ordinary exception, and only once."""

import os
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from glorenz.errors import InputError
from glorenz.threads import Interruption


class Aborted(Exception):
    """Stands for its cause, which is no `Exception`, like `asyncio.CancelledError`."""


def call_own(
    function: Callable[..., Any], arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> Any:
    """A child that the function has forked ends here. It would go on as a copy of the worker."""
    process = os.getpid()
    try:
        returned = function(*arguments, **keywords)
    except BaseException as error:
        if os.getpid() != process:
            _end_child(error)
        if isinstance(error, Exception | SystemExit | Interruption) or _is_ctrl_c(error):
            raise
        raise Aborted from error
    if os.getpid() != process:
        _end_child(SystemExit())
    return returned


def _is_ctrl_c(error: BaseException) -> bool:
    """Signals reach only the main thread. In any other, the code has raised it."""
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and isinstance(error, KeyboardInterrupt)


def _end_child(error: BaseException) -> NoReturn:
    """With the status that it would have at the end of a script."""
    status = (error.code or 0) if isinstance(error, SystemExit) else 1
    os._exit(status if isinstance(status, int) else 1)


def describe_exception(error: BaseException) -> str:
    """One line with the exception, and the last place in a user's file that it passed through."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, Aborted):
        error = error.__cause__ or error
    text = f"{type(error).__name__}: {str(error)[:500]}".removesuffix(": ")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(("_glorenz_user_", "__main__")):
            return f"{text} ({Path(frame.f_code.co_filename).name}, line {line})"
    return text
