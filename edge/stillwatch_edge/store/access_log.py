"""Who viewed, changed or exported what. A child's entries are erased with the child."""

import time
from dataclasses import dataclass

from sqlalchemy import Connection, insert, select

from stillwatch_edge.store.accounts_schema import access_log
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.schema import wearers

COMMAND_LINE = "The command line"
# A page that refreshes itself makes one entry in this time.
_SAME_VISIT_S = 600


@dataclass(frozen=True)
class Entry:
    id: int
    at_s: int
    who: str
    action: str
    what: str
    wearer_id: int | None


def log_access(
    connection: Connection, who: str, action: str, what: str, wearer_id: int | None = None
) -> None:
    row = {"who": who, "action": action, "what": what, "wearer_id": wearer_id}
    if wearer_id is None or connection.scalar(select(wearers.c.id).filter_by(id=wearer_id)):
        connection.execute(insert(access_log).values(at_s=int(time.time()), **row))


def log_view(store: Store, who: str, what: str, wearer_id: int) -> None:
    same = select(access_log.c.id).filter_by(
        wearer_id=wearer_id, who=who, action="viewed", what=what
    )
    with store.read() as connection:
        if connection.scalar(same.where(access_log.c.at_s > int(time.time()) - _SAME_VISIT_S)):
            return
    with store.write() as connection:
        log_access(connection, who, "viewed", what, wearer_id)


def read_log(connection: Connection, offset: int, limit: int, **matching: object) -> list[Entry]:
    """Return entries, newest first."""
    query = select(access_log).filter_by(**matching).order_by(access_log.c.id.desc())
    return [Entry(*row) for row in connection.execute(query.offset(offset).limit(limit))]
