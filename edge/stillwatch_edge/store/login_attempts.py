"""Limits tries at a password. A try counts before it is checked, so haste gains nothing."""

import time

from sqlalchemy import Connection, delete, insert, select

from stillwatch_edge.store.accounts import folded
from stillwatch_edge.store.accounts_schema import login_attempts
from stillwatch_edge.store.tokens import digest

WINDOW_S = 15 * 60
# The narrowest comes first, so that one address cannot lock a person out of all the others.
_LIMITS = {("name_digest", "client_digest"): 5, ("client_digest",): 20, ("name_digest",): 50}


def begin_attempt(connection: Connection, name: str, client: str) -> int:
    """Count a try and return 0, or return the seconds until another is allowed."""
    now_s, key = int(time.time()), _key(name, client)
    connection.execute(delete(login_attempts).where(login_attempts.c.at_s <= now_s - WINDOW_S))
    for columns, limit in _LIMITS.items():
        tries = select(login_attempts.c.at_s).filter_by(**{each: key[each] for each in columns})
        times_s = connection.scalars(tries.order_by("at_s")).all()
        if len(times_s) >= limit:
            return int(times_s[-limit]) + WINDOW_S - now_s
    connection.execute(insert(login_attempts).values(at_s=now_s, **key))
    return 0


def forget_attempts(connection: Connection, name: str, client: str | None = None) -> None:
    matching = _key(name, client) if client else {"name_digest": digest(folded(name))}
    connection.execute(delete(login_attempts).filter_by(**matching))


def _key(name: str, client: str) -> dict[str, str]:
    return {"name_digest": digest(folded(name)), "client_digest": digest(client)}
