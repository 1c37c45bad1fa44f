"""The live board: who is sending, and whose band is off. It holds no score."""

from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, select

from stillwatch_bridge.frame import MAX_FRAME_S, decode_frame
from stillwatch_bridge.samples import SECOND_NS, Floats
from stillwatch_edge.store import schema
from stillwatch_edge.store.device_status import last_contacts
from stillwatch_models.classroom.wear import lies_still
from stillwatch_server.school.screenings import Member, Screening, members

State = Literal["sending", "band_off", "silent", "no_device", "absent", "no_consent"]

# A device may hold a whole frame's time before it sends.
_SILENT_AFTER_S = MAX_FRAME_S + 30
# Far sooner than the report gives time up as unworn: someone is there to go and look.
_OFF_AFTER_NS = 180 * SECOND_NS
_FRAMES_SEARCHED = 3600  # that time, at 20 frames a second

_frames = schema.frames.c
_NEWEST_FIRST = (
    select(_frames.payload)
    .where(_frames.wearer_id == bindparam("wearer_id"))
    .order_by(_frames.first_ns.desc())
    .limit(_FRAMES_SEARCHED)
)


class Seat(BaseModel):
    wearer: str
    group: str
    device: str
    state: State
    silent_s: int | None = Field(None, description="Since the last frame came, if one has.")


@dataclass(frozen=True)
class _Rest:
    """A band lay in one posture from `since_ns` to the end of the frame `payload`."""

    payload: bytes
    since_ns: int
    posture_g: Floats


# By wearer. The board asks every few seconds, and need then read only the frames that are new.
_rests: dict[int, _Rest] = {}


def seats(connection: Connection, screening: Screening, now_s: int) -> list[Seat]:
    everyone = members(connection, screening)
    ids = [member.id for member in everyone]
    wearing, silent_s = last_contacts(connection, ids), _silences(connection, ids, now_s)
    return [
        Seat(
            wearer=member.pupil.name,
            group=member.pupil.group,
            device=member.pupil.device,
            state=_state(connection, member, member.id in wearing, silent_s.get(member.id)),
            silent_s=silent_s.get(member.id),
        )
        for member in everyone
    ]


def _silences(connection: Connection, wearer_ids: list[int], now_s: int) -> dict[int, int]:
    wearer_id = schema.wearers.c.id
    newest = select(_frames.received_s).where(_frames.wearer_id == wearer_id)
    heard = newest.order_by(_frames.id.desc()).limit(1).scalar_subquery()
    rows = connection.execute(select(wearer_id, heard).where(wearer_id.in_(wearer_ids)))
    return {each: max(0, now_s - heard_s) for each, heard_s in rows if heard_s is not None}


def _state(connection: Connection, member: Member, has_device: bool, silent_s: int | None) -> State:
    earlier = _rests.pop(member.id, None)
    if not member.has_consent:
        return "no_consent"
    if member.pupil.is_absent:
        return "absent"
    if not has_device:
        return "no_device"
    if silent_s is None or silent_s > _SILENT_AFTER_S:
        return "silent"
    rest, lasted_ns = _rest(connection, member, earlier)
    if rest:
        _rests[member.id] = rest
    return "band_off" if lasted_ns >= _OFF_AFTER_NS else "sending"


def _rest(connection: Connection, member: Member, known: _Rest | None) -> tuple[_Rest | None, int]:
    """Look back from the newest frame. On a worn band that ends within a frame or two."""
    rest, end_ns = None, 0
    with connection.execute(_NEWEST_FIRST, {"wearer_id": member.id}) as rows:
        for payload in rows.scalars():
            samples = decode_frame(payload).samples
            posture_g = rest.posture_g if rest else samples.xyz.mean(axis=0)
            if not lies_still(samples.xyz, posture_g):
                break
            end_ns = end_ns or int(samples.t_ns[-1])
            rest = _Rest(rest.payload if rest else payload, int(samples.t_ns[0]), posture_g)
            if known and payload == known.payload and lies_still(posture_g[None], known.posture_g):
                rest = replace(known, payload=rest.payload)
                break
            if end_ns - rest.since_ns >= _OFF_AFTER_NS:
                break
    return rest, end_ns - rest.since_ns if rest else 0
