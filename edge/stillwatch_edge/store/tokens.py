"""Secrets that stand for an account for a while: logins, API tokens and links."""

import hashlib
import secrets
import time
from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from stillwatch_edge.store.accounts_schema import tokens

DAY_S = 86400


class Kind(StrEnum):
    LOGIN = "login"  # a browser's cookie
    API = "api"
    SETUP = "setup"  # makes the first owner, once
    INVITATION = "invitation"  # sets an account's password, once
    GUEST = "guest"  # signs in without a password, for the demo


LIFE_S = {
    Kind.LOGIN: 30 * DAY_S,
    Kind.API: 365 * DAY_S,
    Kind.SETUP: DAY_S,
    Kind.INVITATION: 7 * DAY_S,
    Kind.GUEST: DAY_S,
}
# A login also ends once it has lain unused for this long.
LOGIN_IDLE_S = 7 * DAY_S


@dataclass(frozen=True)
class Token:
    id: int
    account_id: int | None
    label: str
    created_s: int
    used_s: int | None
    expires_s: int


_COLUMNS = select(*(tokens.c[name] for name in Token.__dataclass_fields__))


def digest(secret: str) -> str:
    """Hash a secret of 256 random bits, for which a slow hash would add nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue_token(
    connection: Connection,
    kind: Kind,
    account_id: int | None,
    label: str = "",
    life_s: int | None = None,
) -> str:
    """Return a new secret. It cannot be read back later."""
    secret, now_s = secrets.token_urlsafe(32), int(time.time())
    connection.execute(delete(tokens).where(~_is_current()))
    row = {"digest": digest(secret), "kind": kind, "account_id": account_id, "label": label}
    expires_s = now_s + (life_s or LIFE_S[kind])
    connection.execute(insert(tokens).values(created_s=now_s, expires_s=expires_s, **row))
    return secret


def issue_invitation(connection: Connection, account_id: int) -> str:
    """Return the path of a link that sets a password. It replaces any earlier one."""
    revoke_tokens(connection, kind=Kind.INVITATION, account_id=account_id)
    return f"/join/{issue_token(connection, Kind.INVITATION, account_id)}"


def find_token(connection: Connection, kind: Kind, secret: str) -> Token | None:
    query = _COLUMNS.filter_by(digest=digest(secret), kind=kind).where(_is_current())
    row = connection.execute(query).first()
    return Token(*row) if row else None


def tokens_of(connection: Connection, kind: Kind, account_id: int) -> list[Token]:
    query = _COLUMNS.filter_by(account_id=account_id, kind=kind).where(_is_current())
    return [Token(*row) for row in connection.execute(query.order_by(tokens.c.id))]


def note_use(connection: Connection, token: Token) -> None:
    connection.execute(update(tokens).filter_by(id=token.id).values(used_s=int(time.time())))


def revoke_tokens(connection: Connection, **matching: object) -> int:
    """Delete the tokens whose columns have these values, and return how many there were."""
    return connection.execute(delete(tokens).filter_by(**matching)).rowcount


def _is_current() -> ColumnElement[bool]:
    now_s, token = int(time.time()), tokens.c
    is_idle = (token.kind == Kind.LOGIN) & token.used_s.is_not(None)
    return (token.expires_s > now_s) & ~(is_idle & (token.used_s < now_s - LOGIN_IDLE_S))
