"""Runs the courier's errands on threads of their own.

A service that hangs must not use up the threads that scoring runs on, nor delay a stop.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Hashable

from sqlalchemy.exc import DBAPIError

Errands = dict[Hashable, Callable[[], None]]

log = logging.getLogger("stillwatch.push")


class Runners:
    """Works errands off in order, and keeps no thread while there is none."""

    def __init__(self, most_threads: int) -> None:
        self._spare_threads, self._is_stopped = most_threads, False
        self._unfinished: Errands = {}
        self._waiting: deque[Hashable] = deque()
        self._lock = threading.Lock()

    def add(self, errands: Errands) -> None:
        """Take on each errand, unless one with its key is still waiting or running."""
        with self._lock:
            self._waiting += (key for key in errands if key not in self._unfinished)
            self._unfinished = errands | self._unfinished
            for _ in range(min(self._spare_threads, len(self._waiting))):
                threading.Thread(target=self._work, daemon=True).start()
                self._spare_threads -= 1

    def stop(self) -> None:
        """Start no more errands."""
        self._is_stopped = True

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._is_stopped or not self._waiting:
                    self._spare_threads += 1
                    return
                key = self._waiting.popleft()
                errand = self._unfinished[key]
            carefully(errand)
            with self._lock:
                del self._unfinished[key]


def carefully(errand: Callable[[], None]) -> None:
    """Whatever fails here is due again later, and must not end the gateway."""
    try:
        errand()
    except DBAPIError as error:
        log.debug("Pushes wait for the store: %s", error.orig)
    except Exception:
        log.exception("Pushing failed")
