"""Single values that describe the gateway."""

import secrets

from sqlalchemy import Connection, bindparam, select

from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.schema import facts

_VALUE = select(facts.c.value).where(facts.c.name == bindparam("name"))


def get_fact(connection: Connection, name: str) -> str | None:
    value: str | None = connection.scalar(_VALUE, {"name": name})
    return value


def set_fact(connection: Connection, name: str, value: str) -> None:
    upsert(connection, facts, [{"name": name, "value": value}])


def lasting_secret(connection: Connection, name: str, hex_digits: int = 32) -> str:
    """Return a random value that is made once, and stays the same from then on."""
    secret = get_fact(connection, name)
    if secret is None:
        secret = secrets.token_hex(hex_digits // 2)
        set_fact(connection, name, secret)
    return secret
