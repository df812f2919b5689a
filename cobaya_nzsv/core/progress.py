"""Keeping a log alive through work that has nothing to say for a while."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

#: In seconds. The log is looked at ten times within it.
LONGEST_SILENCE = 30.0


@contextmanager
def never_silent(log: logging.Logger) -> Iterator[None]:
    """Say that the work goes on, whenever this log has been silent for too long."""
    start = last = time.monotonic()
    ended = Event()

    def noted(_: logging.LogRecord) -> bool:
        nonlocal last
        last = time.monotonic()
        return True

    def watch() -> None:
        while not ended.wait(LONGEST_SILENCE / 10):
            if time.monotonic() - last > LONGEST_SILENCE:
                log.info("Still at it, after %.1f minutes.", (time.monotonic() - start) / 60)

    log.addFilter(noted)
    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        log.removeFilter(noted)
