"""Hands devices out, and takes them back for the next class."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from sqlalchemy import Connection, select

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_bridge.tables.text import quoted
from stillwatch_edge.store import schema
from stillwatch_edge.store.enrolment import (
    Credentials,
    add_device,
    assign_device,
    devices_worn_by,
    issue_login,
)
from stillwatch_edge.store.screening_schema import pupils
from stillwatch_models.classroom.roster import Pupil, clashing
from stillwatch_models.classroom.timetable import Timetable
from stillwatch_server.school.collected import forget, serial_key
from stillwatch_server.school.screenings import (
    Member,
    Screening,
    all_screenings,
    change_pupil,
    members,
)


def refuse_shared_devices(roster: Sequence[Pupil], timetable: Timetable) -> None:
    things = [(serial_key(pupil.device), pupil) for pupil in roster if pupil.device]
    things += [(path.name.casefold(), pupil) for pupil in roster for path in pupil.files]
    for pair in clashing(things, timetable):
        whom = " and ".join(each.name + f" (row {each.line})" * bool(each.line) for each in pair)
        raise BadInput(f"{whom} have the same device at the same time. Give each their own.")


def note_devices(
    connection: Connection, screening: Screening, typed: Mapping[int, str], now_ns: int
) -> None:
    """Record who is to wear what. A device that is crossed out is taken back.

    A corrected serial number means that the file which was matched by it was another child's.
    """
    everyone = members(connection, screening)
    planned = [
        replace(each.pupil, device=typed.get(each.id, each.pupil.device)) for each in everyone
    ]
    refuse_shared_devices(planned, screening.timetable)
    for member, pupil in zip(everyone, planned, strict=True):
        if pupil.device != member.pupil.device:
            collect(connection, [member], now_ns)
            change_pupil(connection, member, device=pupil.device)
            if not screening.is_live and serial_key(member.pupil.device) != serial_key(
                pupil.device
            ):
                forget(connection, member)


def hand_out(
    connection: Connection,
    screening: Screening,
    children: Sequence[Member],
    now_ns: int,
    *,
    through_relay: bool = False,
) -> list[Credentials]:
    """Give each child who is there and has consent their device. Return the logins of new ones."""
    logins, relay = [], None
    for member in children:
        device = member.pupil.device
        if not (device and member.has_consent) or member.pupil.is_absent:
            continue
        if latest := _latest_spell(connection, device):
            if latest[1] != member.id:
                _refuse_if_in_use(connection, device, latest[1], now_ns)
                from_ns = max(now_ns, latest[0] + 1)
                assign_device(connection, device, member.wearer, reassign=True, from_ns=from_ns)
            continue
        if through_relay and relay is None:
            name = _unused_relay_name(connection, screening)
            relay = name, issue_login(connection, name, relay=True)
        logins.append(add_device(connection, device, member.wearer, relay=relay))
    return logins


def collect(connection: Connection, children: Sequence[Member], now_ns: int) -> int:
    """Take devices back, and return how many. What they recorded until now can still arrive."""
    worn = [pair for each in children for pair in devices_worn_by(connection, each.wearer).items()]
    for device, since_ns in worn:
        assign_device(connection, device, None, reassign=True, from_ns=max(now_ns, since_ns + 1))
    return len(worn)


def _latest_spell(connection: Connection, device: str) -> tuple[int, int | None] | None:
    spells = schema.assignments.c
    query = select(spells.from_ns, spells.wearer_id).filter_by(device=device)
    row = connection.execute(query.order_by(spells.from_ns.desc())).first()
    return (row.from_ns, row.wearer_id) if row else None


def _refuse_if_in_use(
    connection: Connection, device: str, wearer_id: int | None, now_ns: int
) -> None:
    """A device moves on once its wearer's last lesson is over. A family's watch never does."""
    if wearer_id is None:
        return
    number = connection.scalar(select(pupils.c.screening_id).filter_by(wearer_id=wearer_id))
    for screening in all_screenings(connection, id=number):
        (holder,) = (each for each in members(connection, screening) if each.id == wearer_id)
        if screening.spans(holder)[-1][1] * SECOND_NS <= now_ns:
            return
    raise BadInput(
        f"The device {quoted(device)} is still with another child. "
        "Collect it there first, or choose another."
    )


def _unused_relay_name(connection: Connection, screening: Screening) -> str:
    taken = set(connection.scalars(select(schema.logins.c.username)))
    names = (f"relay-{screening.id}-{number}" for number in count(1))
    return next(name for name in names if name not in taken)
