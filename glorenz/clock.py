"""The clock by which a run judges how long it has waited."""

import time

ahead = 0.0  # seconds; a test raises it, and so need not sit through a wait


def now() -> float:
    """Seconds since some fixed moment. Only differences mean anything."""
    return time.monotonic() + ahead
