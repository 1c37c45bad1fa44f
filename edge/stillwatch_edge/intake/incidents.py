"""Counts what goes wrong with frames, and logs it without flooding the log."""

import logging
import time
from collections import Counter

from stillwatch_edge.intake.batch import Batch

UNKNOWN_DEVICE = ""
_LOG_EVERY_S = 60

log = logging.getLogger("stillwatch.intake")


class Incidents:
    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._logged_s: dict[tuple[str, str], float] = {}

    def report(self, batch: Batch, device: str, reason: str, message: str, count: int = 1) -> None:
        key, now_s = (device, reason), time.monotonic()
        count = min(count, 2**31)  # a wild `seq` must not overflow the stored total
        batch.incidents[key] += count
        self._counts[key] += count
        if now_s - self._logged_s.get(key, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_s[key] = now_s
            news = message, reason, self._counts[key]
            if device:
                log.warning("Device %s: %s (%s, %d so far)", device, *news)
            else:
                log.warning("Unknown device: %s (%s, %d so far)", *news)
