"""Accounts, their roles, and the children granted to them."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from sqlalchemy import ColumnElement, Connection, delete, insert, select, true, update

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts_schema import accounts, grants
from stillwatch_edge.store.channels import shut_out
from stillwatch_edge.store.enrolment import plain_name
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.tokens import Kind, revoke_tokens


class Role(StrEnum):
    OWNER = "owner"
    PARENT = "parent"
    CLINICIAN = "clinician"
    TEACHER = "teacher"


# Only these are asked the prompts, and shown where they are pushed to.
_PROMPTED = (Role.OWNER, Role.PARENT)


@dataclass(frozen=True)
class Account:
    id: int
    name: str
    role: Role
    password_hash: str | None = field(repr=False)


def folded(name: str) -> str:
    """Return the form in which two names that look the same are the same."""
    return unicodedata.normalize("NFKC", name.strip()).casefold()


def add_account(
    connection: Connection, name: str, role: Role, password_hash: str | None = None
) -> Account:
    name = plain_name("person", name)
    if account_named(connection, name):
        raise BadInput(f"There is already an account named {name!r}. Choose another name.")
    row = {"name": name, "folded_name": folded(name), "role": role, "password_hash": password_hash}
    account_id = connection.execute(insert(accounts).returning(accounts.c.id), row).scalar_one()
    return Account(account_id, name, role, password_hash)


def all_accounts(connection: Connection, **matching: object) -> list[Account]:
    rows = connection.execute(select(accounts).filter_by(**matching).order_by("folded_name"))
    return [Account(row.id, row.name, Role(row.role), row.password_hash) for row in rows]


def account_with_id(connection: Connection, account_id: int | None) -> Account | None:
    return next(iter(all_accounts(connection, id=account_id)), None)


def account_named(connection: Connection, name: str) -> Account | None:
    if not name.isprintable():
        name = "".join(c for c in name if unicodedata.category(c) not in ("Cc", "Cs"))
    return next(iter(all_accounts(connection, folded_name=folded(name))), None)


def has_owner(connection: Connection) -> bool:
    return bool(all_accounts(connection, role=Role.OWNER))


def set_password(connection: Connection, account: Account, password_hash: str) -> None:
    """Change a password, and end every login, token and link that the old one led to."""
    changed = update(accounts).filter_by(id=account.id).values(password_hash=password_hash)
    connection.execute(changed)
    revoke_tokens(connection, account_id=account.id)


def remove_account(connection: Connection, account: Account) -> None:
    owners = all_accounts(connection, role=Role.OWNER)
    others = [owner for owner in owners if owner.id != account.id and owner.password_hash]
    if account.role is Role.OWNER and not others:
        raise BadInput("The last owner cannot be removed. Add another owner first.")
    if account.role in _PROMPTED:
        shut_out(connection, lost=_granted_ids(connection, account), kept=())
    if account.role is Role.OWNER and account.password_hash:
        # They may have kept a link that they made, which sets someone else's password.
        revoke_tokens(connection, kind=Kind.INVITATION)
    connection.execute(delete(accounts).filter_by(id=account.id))


def set_grants(connection: Connection, account: Account, wearer_ids: Iterable[int]) -> None:
    """Let an account see these children, and no others."""
    wanted = set(wearer_ids)
    for unknown in wanted - set(connection.scalars(select(schema.wearers.c.id))):
        raise BadInput(f"There is no child number {unknown}. Choose from those listed.")
    if account.role is Role.PARENT and (lost := _granted_ids(connection, account) - wanted):
        shut_out(connection, lost=lost, kept=wanted)
    connection.execute(delete(grants).filter_by(account_id=account.id))
    for wearer_id in wanted:
        connection.execute(insert(grants).values(account_id=account.id, wearer_id=wearer_id))


def granted_wearers(connection: Connection, account: Account, **matching: object) -> list[Wearer]:
    """Return the children whom an account may see. An owner sees all."""
    wearers = schema.wearers.c
    query = select(*(wearers[name] for name in Wearer.__dataclass_fields__)).filter_by(**matching)
    query = query.where(is_granted(account, wearers.id))
    return [Wearer(*row) for row in connection.execute(query.order_by(wearers.name))]


def is_granted(account: Account, wearer_id: ColumnElement[int]) -> ColumnElement[bool]:
    """Return the condition that an account may see the child of a row."""
    if account.role is Role.OWNER:
        return true()
    return wearer_id.in_(select(grants.c.wearer_id).filter_by(account_id=account.id))


def _granted_ids(connection: Connection, account: Account) -> set[int]:
    return {child.id for child in granted_wearers(connection, account)}
