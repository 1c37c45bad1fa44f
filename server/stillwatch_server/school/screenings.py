"""Screenings in the store: their timetable, their children and their staff."""

import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import chain, count
from pathlib import Path

from pydantic import TypeAdapter
from sqlalchemy import Connection, delete, insert, select, update

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import Account, Role, all_accounts
from stillwatch_edge.store.enrolment import add_wearer, withdraw_consent
from stillwatch_edge.store.roster import Wearer, roster_changed, wearer_named
from stillwatch_edge.store.screening_schema import pupils, screening_staff, screenings
from stillwatch_models.classroom.features import Span
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.timetable import Period, Timetable
from stillwatch_server.school.reports import draw_pseudonyms

STAFF_ROLES = frozenset({Role.OWNER, Role.CLINICIAN, Role.TEACHER})
_PERIODS = TypeAdapter(tuple[Period, ...])


@dataclass(frozen=True)
class Member:
    """A child of a screening."""

    wearer: Wearer
    pupil: Pupil
    pseudonym: str

    @property
    def id(self) -> int:
        return self.wearer.id

    @property
    def has_consent(self) -> bool:
        return self.wearer.withdrawn_s is None


@dataclass(frozen=True)
class Screening:
    id: int
    title: str
    tz: str
    timetable: Timetable
    is_live: bool

    @property
    def zone(self) -> tzinfo:
        return find_zone(self.tz)

    @property
    def path(self) -> str:
        return f"/screenings/{self.id}"

    def spans(self, member: Member) -> list[Span]:
        """Return the only times of which anything is kept for this child."""
        return self.timetable.of_class(member.pupil.group).spans(self.zone)


def add_screening(
    connection: Connection,
    title: str,
    tz: str,
    timetable: Timetable,
    roster: Sequence[Pupil],
    *,
    by: Account,
    is_live: bool,
    simulated: bool = False,
) -> Screening:
    """Each child becomes a new wearer: a roster's name must not open an enrolled child's data."""
    periods = _PERIODS.dump_json(timetable.periods).decode()
    row = {"title": title, "tz": tz, "timetable": periods, "is_live": is_live}
    number = connection.execute(insert(screenings).returning(screenings.c.id), row).scalar_one()
    connection.execute(insert(screening_staff).values(screening_id=number, account_id=by.id))
    pseudonyms = draw_pseudonyms([pupil.name for pupil in roster])
    for pupil in roster:
        wearer_id = _add_silent_wearer(connection, pupil, tz, simulated)
        details = {"name": pupil.name, "class_name": pupil.group, "sex": pupil.sex}
        connection.execute(
            insert(pupils).values(
                wearer_id=wearer_id,
                screening_id=number,
                pseudonym=pseudonyms[pupil.name],
                grade=pupil.grade,
                absent=pupil.is_absent,
                device=pupil.device,
                files=json.dumps([path.name for path in pupil.files]),
                **details,
            )
        )
    screening = Screening(number, title, tz, timetable, is_live)
    said = {pupil.name: pupil.consent for pupil in roster}
    for member in members(connection, screening):
        if consent := said[member.pupil.name]:
            give_consent(connection, member, f"{by.name} imported a roster that says: {consent}")
    roster_changed(connection)
    return screening


def all_screenings(connection: Connection, **matching: object) -> list[Screening]:
    query = select(screenings).filter_by(**matching).order_by(screenings.c.id.desc())
    return [
        Screening(
            row.id, row.title, row.tz, Timetable(_PERIODS.validate_json(row.timetable)), row.is_live
        )
        for row in connection.execute(query)
    ]


def screenings_of(connection: Connection, account: Account, **matching: object) -> list[Screening]:
    """Return those whose staff the account is on. An owner inherits one that has no staff left."""
    staffed = connection.execute(select(screening_staff)).all()
    own = {row.screening_id for row in staffed if row.account_id == account.id}
    others = {row.screening_id for row in staffed}
    return [
        each
        for each in all_screenings(connection, **matching)
        if each.id in own or (account.role is Role.OWNER and each.id not in others)
    ]


def change_timetable(connection: Connection, screening: Screening, timetable: Timetable) -> None:
    periods = _PERIODS.dump_json(timetable.periods).decode()
    connection.execute(update(screenings).filter_by(id=screening.id).values(timetable=periods))


def members(connection: Connection, screening: Screening) -> list[Member]:
    """Return the children in the roster's order."""
    columns = [schema.wearers.c[name] for name in Wearer.__dataclass_fields__]
    own = pupils.c["name", "class_name", "sex", "grade", "absent", "device", "files", "pseudonym"]
    query = select(*own, *columns).join(schema.wearers).order_by(pupils.c.wearer_id)
    found = []
    for row in connection.execute(query.where(pupils.c.screening_id == screening.id)):
        name, group, sex, grade, absent, device, files, pseudonym, *wearer = row
        paths = tuple(map(Path, json.loads(files)))
        pupil = Pupil(name, group, sex, grade, None, absent, device, paths)
        found.append(Member(Wearer(*wearer), pupil, pseudonym))
    return found


def change_pupil(connection: Connection, member: Member, **values: object) -> None:
    connection.execute(update(pupils).filter_by(wearer_id=member.id).values(values))


def give_consent(connection: Connection, member: Member, text: str) -> None:
    add_wearer(connection, member.wearer.name, member.wearer.tz, text)


def set_consent(connection: Connection, member: Member, text: str | None) -> None:
    if text is None:
        withdraw_consent(connection, member.wearer)
    else:
        give_consent(connection, member, text)


def staff_ids(connection: Connection, screening: Screening) -> list[int]:
    query = select(screening_staff.c.account_id).filter_by(screening_id=screening.id)
    return list(connection.scalars(query))


def possible_staff(connection: Connection) -> dict[int, str]:
    accounts = (each for each in all_accounts(connection) if each.role in STAFF_ROLES)
    return {each.id: f"{each.name} ({each.role})" for each in accounts}


def set_staff(connection: Connection, screening: Screening, ticked: Iterable[str]) -> None:
    chosen = [number for number in possible_staff(connection) if str(number) in ticked]
    if not chosen:
        raise BadInput("A screening needs staff. Tick at least one person.")
    connection.execute(delete(screening_staff).filter_by(screening_id=screening.id))
    rows = [{"screening_id": screening.id, "account_id": number} for number in chosen]
    connection.execute(insert(screening_staff), rows)


def delete_screening(connection: Connection, screening: Screening) -> None:
    connection.execute(delete(screenings).filter_by(id=screening.id))


def _add_silent_wearer(connection: Connection, pupil: Pupil, tz: str, simulated: bool) -> int:
    """Add a wearer who causes no prompts, and of whom nothing is taken in before consent."""
    names = chain([pupil.name], (f"{pupil.name} ({number})" for number in count(2)))
    row = {
        "name": next(name for name in names if not wearer_named(connection, name)),
        "tz": tz,
        "group_name": pupil.group or None,
        "simulated": simulated,
        "prompted": False,
        "withdrawn_s": int(time.time()),
    }
    added = connection.execute(insert(schema.wearers).returning(schema.wearers.c.id), row)
    return int(added.scalar_one())
