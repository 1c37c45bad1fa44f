"""Reads the journal of raw frames."""

from collections.abc import Iterator

from sqlalchemy import Connection, func, select

from stillwatch_bridge.samples import MINUTE_NS, SECOND_NS
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.records import AnyRow
from stillwatch_edge.store.schema import checkpoints, frames, wearers

# A second device takes over only after the first has paused this long. Interleaving two wrists
# would look like violent movement.
HANDOVER_NS = 5 * SECOND_NS
# Sleep, non-wear and the prompt baseline need to see this much on both sides of a span.
RESCORING_MARGIN_NS = 180 * MINUTE_NS
_PAGE_FRAMES = 200


def newest_frame_id(connection: Connection) -> int:
    """Return the highest id in use. A checkpoint keeps its id after its frame is trimmed."""
    columns = (frames.c.id, checkpoints.c.frame_id)
    return max(connection.scalar(select(func.max(column))) or 0 for column in columns)


def interrupted_wearers(connection: Connection) -> list[int]:
    """Return the wearers whose pipelines were at work when the gateway last stopped."""
    reached = select(checkpoints.c.frame_id).where(checkpoints.c.wearer_id == wearers.c.id)
    newer = select(frames.c.id).where(
        frames.c.wearer_id == wearers.c.id,
        frames.c.id > func.coalesce(reached.correlate(wearers).scalar_subquery(), 0),
        frames.c.live,
    )
    unflushed = wearers.c.id.in_(select(checkpoints.c.wearer_id).filter_by(is_flushed=False))
    return list(connection.scalars(select(wearers.c.id).where(unflushed | newer.exists())))


def live_frames_after(connection: Connection, wearer_id: int, frame_id: int) -> Iterator[AnyRow]:
    query = select(frames).filter_by(wearer_id=wearer_id, live=True).where(frames.c.id > frame_id)
    return iter(connection.execute(query.order_by(frames.c.id)))


def frames_between(store: Store, wearer_id: int, first_ns: int, last_ns: int) -> Iterator[AnyRow]:
    """Yield the frames that start in a span, by time. No transaction is open between pages.

    Frames are left out where another device of the wearer was scored live.
    """
    other = frames.alias()
    covering = select(other.c.id).where(
        other.c.wearer_id == frames.c.wearer_id,
        other.c.first_ns.between(frames.c.first_ns - 2 * MINUTE_NS, frames.c.last_ns + HANDOVER_NS),
        other.c.last_ns + HANDOVER_NS >= frames.c.first_ns,
        other.c.device != frames.c.device,
        other.c.live,
    )
    query = select(frames).filter_by(wearer_id=wearer_id).where(frames.c.live | ~covering.exists())
    query = query.order_by(frames.c.first_ns, frames.c.id)
    while True:
        with store.read() as connection:
            inside = query.where(frames.c.first_ns.between(first_ns, last_ns))
            page = connection.execute(inside.limit(_PAGE_FRAMES)).all()
        if not page:
            return
        yield from page
        first_ns = page[-1].first_ns + 1
