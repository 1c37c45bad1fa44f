"""How a wearer's devices are doing: last contact, link, troubles and the newest samples."""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from stillwatch_bridge.frame import decode_frame
from stillwatch_bridge.samples import SECOND_NS, Samples
from stillwatch_edge.store import schema
from stillwatch_edge.store.bluetooth import LinkStatus, link_statuses
from stillwatch_edge.store.enrolment import IS_CURRENT_SPELL, devices_worn_by
from stillwatch_edge.store.roster import Wearer

# Another device of the same wearer may have sent most of the newest frames.
_FRAMES_SEARCHED = 400


@dataclass(frozen=True)
class DeviceStatus:
    name: str
    heard_s: int | None
    rate_hz: float | None
    link: LinkStatus | None
    incidents: dict[str, int]


def device_statuses(connection: Connection, wearer: Wearer) -> list[DeviceStatus]:
    worn = devices_worn_by(connection, wearer)
    links = link_statuses(connection, among=worn)
    devices = select(schema.devices).where(schema.devices.c.name.in_(worn)).order_by("name")
    return [
        DeviceStatus(
            row.name,
            row.heard_s,
            row.rate_hz,
            links.get(row.name),
            _incidents(connection, row.name),
        )
        for row in connection.execute(devices).all()
    ]


def last_contacts(connection: Connection, wearer_ids: Collection[int]) -> dict[int, int | None]:
    """Return when each of these wearers was last heard. One without a device is left out."""
    spells, heard_s = schema.assignments.c, func.max(schema.devices.c.heard_s)
    query = select(spells.wearer_id, heard_s).select_from(schema.assignments).join(schema.devices)
    query = query.where(spells.wearer_id.in_(wearer_ids), IS_CURRENT_SPELL)
    return {row[0]: row[1] for row in connection.execute(query.group_by(spells.wearer_id))}


def newest_samples(
    connection: Connection, wearer: Wearer, device: str, span_s: int
) -> list[Samples]:
    """Return the last seconds that a device sent for this wearer, a chunk a frame, oldest first."""
    frames = schema.frames.c
    query = select(frames.device, frames.payload).filter_by(wearer_id=wearer.id)
    chunks: list[Samples] = []
    with connection.execute(query.order_by(frames.first_ns.desc()).limit(_FRAMES_SEARCHED)) as rows:
        for samples in (decode_frame(row.payload).samples for row in rows if row.device == device):
            from_ns = (chunks[0] if chunks else samples).t_ns[-1] - span_s * SECOND_NS
            if samples.t_ns[-1] < from_ns:
                break
            chunks.append(samples[int(samples.t_ns.searchsorted(from_ns)) :])
    return chunks[::-1]


def _incidents(connection: Connection, device: str) -> dict[str, int]:
    counts = select(*schema.incidents.c["reason", "count"]).filter_by(device=device)
    return {row[0]: row[1] for row in connection.execute(counts.order_by("reason"))}
