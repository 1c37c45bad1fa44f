"""The live board: who is sending, and whose band is off. It holds no score."""

from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from stillwatch_bridge.frame import MAX_FRAME_S, decode_frame
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_edge.store import schema
from stillwatch_edge.store.enrolment import devices_worn_by
from stillwatch_models.classroom.wear import lies_still
from stillwatch_server.school.screenings import Member, Screening, members

State = Literal["sending", "band_off", "silent", "no_device", "absent", "no_consent"]

# A device may hold a whole frame's time before it sends.
_SILENT_AFTER_S = MAX_FRAME_S + 30
# Far sooner than the report gives time up as unworn: someone is there to go and look.
_OFF_AFTER_S = 180


class Seat(BaseModel):
    wearer: str
    group: str
    device: str
    state: State
    silent_s: int | None = Field(None, description="Since the last frame came, if one has.")


def seats(connection: Connection, screening: Screening, now_s: int) -> list[Seat]:
    return [_seat(connection, member, now_s) for member in members(connection, screening)]


def _seat(connection: Connection, member: Member, now_s: int) -> Seat:
    pupil, frames = member.pupil, schema.frames.c
    newest = select(frames.received_s).filter_by(wearer_id=member.id).order_by(frames.id.desc())
    heard_s = connection.scalar(newest.limit(1))
    silent_s = None if heard_s is None else max(0, now_s - heard_s)
    state: State
    if not member.has_consent:
        state = "no_consent"
    elif pupil.is_absent:
        state = "absent"
    elif not devices_worn_by(connection, member.wearer):
        state = "no_device"
    elif silent_s is None or silent_s > _SILENT_AFTER_S:
        state = "silent"
    else:
        state = "band_off" if _is_off(connection, member) else "sending"
    return Seat(
        wearer=pupil.name, group=pupil.group, device=pupil.device, state=state, silent_s=silent_s
    )


def _is_off(connection: Connection, member: Member) -> bool:
    """Look back from the newest frame. On a worn band that ends within a frame or two."""
    frames = schema.frames.c
    query = select(frames.payload).filter_by(wearer_id=member.id).order_by(frames.first_ns.desc())
    newest = None
    with connection.execute(query.limit(_OFF_AFTER_S * 20)) as rows:
        for samples in (decode_frame(row.payload).samples for row in rows):
            newest = newest or samples
            if not lies_still(samples.xyz, newest.xyz.mean(axis=0)):
                return False
            if newest.t_ns[-1] - samples.t_ns[0] >= _OFF_AFTER_S * SECOND_NS:
                return True
    return False
