"""How far a gateway's hub is behind."""

from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from stillwatch_edge.store.facts import get_fact
from stillwatch_edge.store.uplink_schema import outbox
from stillwatch_edge.uplink.batches import UNSENT_ERASURE
from stillwatch_edge.uplink.membership import PROBLEM_FACT, joined_hub


@dataclass(frozen=True)
class UplinkStatus:
    """A gateway's outbox.

    Attributes:
        depth: the notes and erasures that wait. A note stands for one or more records.
        oldest_s: the Unix time of the oldest note.
        problem: why the last try failed, and the remedy.
    """

    site: str
    depth: int
    erasures: int
    oldest_s: int | None
    problem: str | None


def uplink_status(connection: Connection) -> UplinkStatus | None:
    """Return None if the gateway has joined no hub."""
    if (login := joined_hub(connection)) is None:
        return None
    notes, oldest_s = connection.execute(select(func.count(), func.min(outbox.c.noted_s))).one()
    erasures = connection.scalar(select(func.count()).where(UNSENT_ERASURE)) or 0
    problem = get_fact(connection, PROBLEM_FACT) or None
    return UplinkStatus(login.site, notes + erasures, erasures, oldest_s, problem)
