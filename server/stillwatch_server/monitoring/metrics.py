"""The figures of `/metrics`. No label holds the name of a child, a device or an account."""

import shutil
import time
from collections import Counter as Tally
from collections.abc import Iterator
from contextlib import suppress

from fastapi.concurrency import run_in_threadpool
from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Histogram,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from stillwatch_edge.gateway import Gateway
from stillwatch_edge.intake.intake import Outcome
from stillwatch_edge.retention import Space
from stillwatch_edge.store import schema
from stillwatch_edge.store.database import UNAVAILABLE
from stillwatch_edge.uplink.status import uplink_status
from stillwatch_edge.vitals import REFUSALS, device_state, last_backup_s, last_heard
from stillwatch_server.web.site import Site

# 2 s is the target for a minute's record.
_LAG_BUCKETS_S = (0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 120, 600)

disable_created_metrics()  # type: ignore[no-untyped-call]


class Metrics:
    """Counts what the gateway reports, and reads the rest at each scrape."""

    def __init__(self, site: Site) -> None:
        self._registry = CollectorRegistry()
        self._readings = _Readings(site)
        self._registry.register(self._readings)
        if site.service:
            self._add_counters()
            site.service.gateway.listeners.append(self._count)

    async def text(self) -> bytes:
        self._readings.read_on_loop()
        # The default registry has the process's figures, and a hub's.
        registries = self._registry, REGISTRY
        return await run_in_threadpool(b"".join, map(generate_latest, registries))

    def count_trimmed(self, reason: str, frames: int) -> None:
        self._trimmed.labels(reason).inc(frames)

    def _add_counters(self) -> None:
        def counter(name: str, meaning: str, *reasons: str) -> Counter:
            labels = ["reason"] if reasons else []
            made = Counter(f"stillwatch_{name}", meaning, labels, registry=self._registry)
            for reason in reasons:
                made.labels(reason)  # a rate misses the first rise of a series that was absent
            return made

        self._stored = counter("frames_stored", "Frames stored durably.")
        self._rejected = counter("frames_rejected", "Frames refused.", *REFUSALS)
        self._incidents = counter(
            "incidents", "Other troubles with frames.", "missing", "repeat", "scoring_failed"
        )
        self._trimmed = counter("frames_trimmed", "Raw frames deleted.", "age", "space")
        self._prompts = counter("prompts", "Prompts raised.")
        self._lag = Histogram(
            "stillwatch_minute_lag_seconds",
            "From the end of a live minute to its stored record.",
            buckets=_LAG_BUCKETS_S,
            registry=self._registry,
        )

    def _count(self, outcome: Outcome) -> None:
        self._stored.inc(outcome.stored_frames)
        self._prompts.inc(len(outcome.prompts))
        for (_, reason), count in outcome.incidents.items():
            (self._rejected if reason in REFUSALS else self._incidents).labels(reason).inc(count)
        for delay_s in outcome.minute_delays_s:
            self._lag.observe(max(delay_s, 0))


class _Readings(Collector):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._of_overflow: list[Metric] = []

    def read_on_loop(self) -> None:
        """Take the figures that are not safe to read from another thread."""
        if self._site.service:
            overflow = self._site.service.mqtt.overflow
            dropped = "stillwatch_frames_dropped", "Frames of a flood that found no room."
            self._of_overflow = [
                _gauge("overflow_bytes", "Floods that wait on the disk.", overflow.size_bytes),
                CounterMetricFamily(*dropped, value=overflow.dropped),
            ]

    def collect(self) -> Iterator[Metric]:
        site = self._site
        gateway = site.service.gateway if site.service else None
        try:
            with site.store.read() as connection:
                connection.execute(select(schema.facts.c.name).limit(1)).all()
                stored = list(self._of_store(connection)) if gateway else []
            is_up = gateway is None or gateway.is_storing
        except (*UNAVAILABLE, DBAPIError, OSError):
            stored, is_up = [], False
        yield _gauge("store_up", "Whether the database works.", is_up)
        yield from stored
        with suppress(OSError):
            disk = shutil.disk_usage(site.store.folder.root)
            yield _gauge("disk_free_bytes", "Free space at the data folder.", disk.free)
            yield _gauge("disk_size_bytes", "The size of that disk.", disk.total)
        if gateway:
            yield from self._of_gateway(gateway)
            yield from self._of_overflow

    def _of_gateway(self, gateway: Gateway) -> Iterator[Metric]:
        yield _gauge("broker_up", "Whether the gateway is subscribed.", gateway.is_listening)
        yield _gauge("queue_frames", "Frames taken in and not yet stored.", gateway.unsettled)
        backup_s = last_backup_s(gateway.store.folder) or 0
        yield _gauge("last_backup_timestamp_seconds", "The last backup; 0 for none.", backup_s)

    def _of_store(self, connection: Connection) -> Iterator[Metric]:
        site = self._site
        now_s = site.now_s
        states = Tally(device_state(heard_s, now_s) for heard_s in last_heard(connection).values())
        devices = GaugeMetricFamily("stillwatch_devices", "Devices being worn.", labels=["state"])
        for state in ("streaming", "silent", "never_heard"):
            devices.add_metric([state], states[state])
        yield devices
        for name, meaning, table in (
            ("held_frames", "Frames that wait for an earlier one.", schema.held_frames),
            ("stale_spans", "Spans of late frames still to be scored.", schema.stale_spans),
        ):
            yield _gauge(name, meaning, connection.scalar(select(func.count()).select_from(table)))
        space = Space.measure(connection, site.store.folder, site.settings)
        yield _gauge("store_used_bytes", "The database's pages in use.", space.used_bytes)
        yield _gauge("store_limit_bytes", "Above this, raw frames go early.", space.limit_bytes)
        if uplink := uplink_status(connection):
            age_s = max(time.time() - uplink.oldest_s, 0) if uplink.oldest_s else 0
            yield _gauge("outbox_depth", "Entries that wait for the hub.", uplink.depth)
            yield _gauge("outbox_age_seconds", "How long the oldest has waited.", age_s)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"stillwatch_{name}", meaning, value=float(value or 0))
