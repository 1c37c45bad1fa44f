"""Keeps the database bounded: raw frames go by age, and sooner if the disk calls for it."""

import logging
import shutil
import time
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate

from sqlalchemy import ColumnElement, Connection, delete, func, select
from sqlalchemy.exc import DBAPIError

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.journal import RESCORING_MARGIN_NS
from stillwatch_edge.store.schema import (
    checkpoints,
    frames,
    held_frames,
    stale_spans,
    streams,
    wearers,
)
from stillwatch_edge.store.screening_schema import pupil_tallies, pupils, screenings

# A transaction rewrites two index pages for each wearer in it, however few their frames.
_MOST_FRAMES, _FEWEST_FRAMES = 10_000, 50
_MOST_BYTES = 4_000_000
_CACHE_KIB = 32_000
# Something else may have filled the disk. That must not cost the frames of this very hour.
_ALWAYS_KEPT_S = 3600
_BOOTS_KEPT = 100
_WARN_EVERY_S = 6 * 3600

log = logging.getLogger("stillwatch.retention")


@dataclass(frozen=True)
class Space:
    """The database on its disk. Its file does not shrink: freed pages are used again."""

    file_bytes: int
    used_bytes: int
    free_bytes: int
    limit_bytes: int

    @classmethod
    def measure(cls, connection: Connection, folder: DataFolder, settings: Settings) -> "Space":
        page_bytes, pages, unused = (
            connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
            for name in ("page_size", "page_count", "freelist_count")
        )
        free_bytes = shutil.disk_usage(folder.root).free
        room_bytes = free_bytes + pages * page_bytes
        # An erasure rewrites the database, which takes up to twice its size again.
        wanted_bytes = settings.max_store_gb * 1e9 if settings.max_store_gb else room_bytes / 3
        limit_bytes = int(min(wanted_bytes, 0.9 * room_bytes))
        return cls(pages * page_bytes, (pages - unused) * page_bytes, free_bytes, limit_bytes)

    @property
    def is_over(self) -> bool:
        return self.used_bytes > self.limit_bytes


def is_spent() -> ColumnElement[bool]:
    """Tell whether a frame has been scored and counted, and no late frame's scoring needs it."""
    reached = select(checkpoints.c.frame_id).where(checkpoints.c.wearer_id == frames.c.wearer_id)
    is_scored = ~frames.c.live | (frames.c.id <= func.coalesce(reached.scalar_subquery(), 0))
    rescoring = select(stale_spans).where(
        stale_spans.c.wearer_id == frames.c.wearer_id,
        frames.c.first_ns >= stale_spans.c.first_ns - RESCORING_MARGIN_NS,
        frames.c.first_ns <= stale_spans.c.last_ns + RESCORING_MARGIN_NS,
    )
    tallies = pupils.join(screenings).outerjoin(
        pupil_tallies, pupil_tallies.c.wearer_id == pupils.c.wearer_id
    )
    uncounted = (
        select(pupils.c.wearer_id)
        .select_from(tallies)
        .where(pupils.c.wearer_id == frames.c.wearer_id, screenings.c.is_live)
        .where(frames.c.id > func.coalesce(pupil_tallies.c.frame_id, 0))
    )
    withdrawn = select(wearers.c.id).where(wearers.c.withdrawn_s.is_not(None))
    is_done_with = is_scored & ~rescoring.exists() & ~uncounted.exists()
    return is_done_with | frames.c.wearer_id.in_(withdrawn)


@contextmanager
def _large_cache(connection: Connection) -> Iterator[None]:
    """With SQLite's usual 2 MB, a step writes each wearer's index pages out several times."""
    usual = connection.exec_driver_sql("PRAGMA cache_size").scalar_one()
    connection.exec_driver_sql(f"PRAGMA cache_size = -{_CACHE_KIB}")
    try:
        yield
    finally:
        connection.exec_driver_sql(f"PRAGMA cache_size = {usual}")


class Retention:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._step_frames = _MOST_FRAMES
        self._warned_s = float("-inf")

    def sweep(self, now_s: int) -> Iterator[tuple[str, int]]:
        """Delete what is due. After each short transaction, yield why and how many frames went."""
        for count in self._trim(now_s - round(self._settings.raw_days * 86400)):
            yield "age", count
        early = self._trim(now_s - _ALWAYS_KEPT_S)
        while self._is_over_limit() and (deleted := next(early, None)) is not None:
            yield "space", deleted
        self._forget_old_boots()

    def _trim(self, received_before_s: int) -> Iterator[int]:
        """Walk the journal once, oldest first, so that frames which must stay are seen once."""
        is_old = frames.c.received_s < received_before_s
        size = func.length(frames.c.payload).label("size")
        old = select(frames.c.received_s, frames.c.id, size).where(is_old)
        rest = old = old.order_by("received_s", "id")
        while True:
            with self._store.read() as connection:
                rows = connection.execute(rest.limit(self._step_frames)).all()
            if not rows:
                return
            rows = rows[: bisect(list(accumulate(row.size for row in rows)), _MOST_BYTES) + 1]
            yield self._delete([row.id for row in rows])
            last_s, last_id, _ = rows[-1]
            is_further = (frames.c.received_s > last_s) | (frames.c.id > last_id)
            rest = old.where(frames.c.received_s >= last_s, is_further)

    def _delete(self, ids: list[int]) -> int:
        try:
            with self._store.write() as connection, _large_cache(connection):
                spent = delete(frames).where(frames.c.id.in_(ids), is_spent())
                count = connection.execute(spent).rowcount
        except DBAPIError:
            # On a full disk, only what fits into the write-ahead log's present size can be done.
            self._step_frames = _FEWEST_FRAMES
            raise
        self._step_frames = min(2 * self._step_frames, _MOST_FRAMES)
        return count

    def _is_over_limit(self) -> bool:
        with self._store.read() as connection:
            space = Space.measure(connection, self._store.folder, self._settings)
        if space.is_over and time.monotonic() - self._warned_s > _WARN_EVERY_S:
            self._warned_s = time.monotonic()
            log.warning(
                "The database is at its limit of %.3g GB, so scored raw frames go before "
                "`raw_days`. Run `stillwatch doctor`.",
                space.limit_bytes / 1e9,
            )
        return space.is_over

    def _forget_old_boots(self) -> None:
        """A device that keeps restarting adds a row each time."""
        crowded = select(streams.c.device).group_by("device").having(func.count() > _BOOTS_KEPT)
        with self._store.read() as connection:
            devices = connection.scalars(crowded).all()
        for device in devices:
            boots = select(streams.c.boot).filter_by(device=device).correlate(None)
            newest = boots.order_by(streams.c.newest_ns.desc()).limit(_BOOTS_KEPT)
            holding = select(held_frames.c.boot).filter_by(device=device)
            is_over = streams.c.boot.not_in(newest) & streams.c.boot.not_in(holding)
            with self._store.write() as connection:
                connection.execute(delete(streams).filter_by(device=device).where(is_over))
