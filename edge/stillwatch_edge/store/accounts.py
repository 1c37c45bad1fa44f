"""Accounts, their roles, and the children and sites granted to them."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    true,
    union_all,
    update,
)

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts_schema import accounts, grants
from stillwatch_edge.store.channels import shut_out
from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.enrolment import plain_name
from stillwatch_edge.store.hub_schema import site_grants, site_wearers, sites
from stillwatch_edge.store.roster import Wearer
from stillwatch_edge.store.tokens import Kind, revoke_tokens


class Role(StrEnum):
    OWNER = "owner"
    PARENT = "parent"
    CLINICIAN = "clinician"
    TEACHER = "teacher"


# Only these are asked the prompts, and shown where they are pushed to.
_PROMPTED = (Role.OWNER, Role.PARENT)

_wearers = schema.wearers.c
_ALL_GRANTS = union_all(
    select(grants.c.account_id, grants.c.wearer_id),
    select(site_grants.c.account_id, site_wearers.c.wearer_id).where(
        site_grants.c.site_id == site_wearers.c.site_id
    ),
).subquery()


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


def all_accounts(
    connection: Connection, *conditions: ColumnElement[bool], **matching: object
) -> list[Account]:
    query = select(accounts).where(*conditions).filter_by(**matching)
    rows = connection.execute(query.order_by("folded_name"))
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
    upsert(connection, grants, [{"account_id": account.id, "wearer_id": n} for n in wanted])


def set_site_grants(connection: Connection, account: Account, site_ids: Iterable[int]) -> None:
    """Let an account at a hub see every child of these sites, now and later."""
    wanted = set(site_ids)
    for unknown in wanted - set(connection.scalars(select(sites.c.id))):
        raise BadInput(f"There is no site number {unknown}. Choose from those listed.")
    connection.execute(delete(site_grants).filter_by(account_id=account.id))
    upsert(connection, site_grants, [{"account_id": account.id, "site_id": n} for n in wanted])


def grants_of(connection: Connection, account: Account) -> tuple[list[int], list[int]]:
    """Return the ids of the single children and of the whole sites that an account may see."""
    children, whole = select(_wearers.id), select(sites.c.id)
    if account.role is Role.OWNER:
        children = children.where(~exists().where(site_wearers.c.wearer_id == _wearers.id))
    else:
        children = children.join(grants).where(grants.c.account_id == account.id)
        whole = whole.join(site_grants).where(site_grants.c.account_id == account.id)
    return (
        list(connection.scalars(children.order_by(_wearers.name))),
        list(connection.scalars(whole.order_by(sites.c.name))),
    )


def granted_wearers(connection: Connection, account: Account, **matching: object) -> list[Wearer]:
    """Return the children whom an account may see. An owner sees all."""
    return [Wearer(*row) for row in connection.execute(_visible(account).filter_by(**matching))]


def search_wearers(
    connection: Connection,
    account: Account,
    text: str = "",
    site: str = "",
    *,
    offset: int = 0,
    limit: int,
) -> list[Wearer]:
    """Return a page of the visible children who have each word in their name or group."""
    query = _visible(account).where(*map(_mentions, text.split()))
    if site:
        members = select(site_wearers.c.wearer_id).join(sites).where(sites.c.name == site)
        query = query.where(_wearers.id.in_(members))
    return [Wearer(*row) for row in connection.execute(query.offset(offset).limit(limit))]


def wearer_names(connection: Connection, wearer_ids: Iterable[int]) -> dict[int, str]:
    query = select(_wearers.id, _wearers.name).where(_wearers.id.in_(set(wearer_ids)))
    return {row.id: row.name for row in connection.execute(query.order_by(_wearers.name))}


def viewers_of(connection: Connection, wearer: Wearer) -> list[Account]:
    """Return the accounts that may see a child."""
    holders = select(_ALL_GRANTS.c.account_id).where(_ALL_GRANTS.c.wearer_id == wearer.id)
    return all_accounts(connection, (accounts.c.role == Role.OWNER) | accounts.c.id.in_(holders))


def is_granted(account: Account, wearer_id: ColumnElement[int]) -> ColumnElement[bool]:
    """Return the condition that an account may see the child of a row."""
    if account.role is Role.OWNER:
        return true()
    return wearer_id.in_(select(_ALL_GRANTS.c.wearer_id).filter_by(account_id=account.id))


def _visible(account: Account) -> Select[*tuple[Any, ...]]:
    query = select(*(_wearers[name] for name in Wearer.__dataclass_fields__))
    return query.where(is_granted(account, _wearers.id)).order_by(_wearers.name)


def _mentions(word: str) -> ColumnElement[bool]:
    # The databases ignore the case of ASCII letters alone, so other letters are tried each way.
    spellings = [word] if word.isascii() else [word, word.lower(), word.title(), word.upper()]
    text = _wearers.name + " " + func.coalesce(_wearers.group_name, "")
    return or_(*(text.icontains(each, autoescape=True) for each in spellings))


def _granted_ids(connection: Connection, account: Account) -> set[int]:
    """Leave out the children of whole sites: only a hub has those, and it pushes nothing."""
    return set(grants_of(connection, account)[0])
