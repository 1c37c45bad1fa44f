"""Stores messages. The outcome is the same in any order, and however often each one comes.

A transaction first locks the rows of its messages' sites. So workers take turns within a site,
and run side by side across sites.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter

import psycopg
from sqlalchemy import Connection, bindparam, func, select, update
from sqlalchemy.exc import SQLAlchemyError

from stillwatch_edge.store.database import Store, insert_into
from stillwatch_edge.store.hub_schema import site_cards, sites
from stillwatch_edge.uplink.kinds import KINDS
from stillwatch_models.cards import Card
from stillwatch_server.hub import metrics
from stillwatch_server.hub.bulk import Values
from stillwatch_server.hub.decoding import BadMessage, Message, Parcel, decode, key_of
from stillwatch_server.hub.records import Revisions
from stillwatch_server.hub.refusals import kept_ids, kept_parcel, set_aside, withdraw_refusal
from stillwatch_server.hub.wearers import Origin, describe_wearers, erase_wearers, wearer_ids

Ids = Mapping[Origin, int | None]
# PostgreSQL's classes of error that lie in the data: a bad value, a broken constraint, too much.
_FAULTS_OF_DATA = ("22", "23", "54")

log = logging.getLogger("stillwatch.hub")


def store_parcels(store: Store, parcels: Sequence[Parcel]) -> None:
    """Store each parcel, or set it aside. If the database fails, they must be offered again."""
    try:
        _store_all(store, parcels)
    except BadMessage as refusal:
        if len(parcels) > 1:
            store_parcels(store, parcels[: len(parcels) // 2])
            store_parcels(store, parcels[len(parcels) // 2 :])
            return
        (parcel,) = parcels
        with store.write(alone=False) as connection:
            site_id = _lock_sites(connection, {parcel.site})[parcel.site]
            set_aside(connection, site_id, parcel, str(refusal))
        metrics.refused.inc()
        log.error("A message from the site %s was set aside. %s", parcel.site, refusal)


def retry_refused(store: Store) -> None:
    """Store what this version of the hub understands, and an earlier one did not."""
    with store.read() as connection:
        refusal_ids = kept_ids(connection)
    for refusal_id in refusal_ids:
        with store.read() as connection:
            parcel = kept_parcel(connection, refusal_id)
        with suppress(BadMessage):
            if parcel:
                _store_all(store, [parcel])
                with store.write(alone=False) as connection:
                    _lock_sites(connection, {parcel.site})
                    withdraw_refusal(connection, refusal_id)


def _store_all(store: Store, parcels: Sequence[Parcel]) -> None:
    try:
        messages = [decode(parcel.payload) for parcel in parcels]
        with store.write(alone=False) as connection:
            _write(connection, parcels, messages)
    except (SQLAlchemyError, psycopg.Error) as error:
        cause = getattr(error, "orig", error)
        state = getattr(cause, "sqlstate", None) or ""
        # The driver's own refusal of a value has no state.
        if state.startswith(_FAULTS_OF_DATA) or isinstance(cause, psycopg.DataError):
            raise BadMessage(f"The database refuses it ({type(cause).__name__}).") from None
        raise
    except (BadMessage, MemoryError):
        raise
    except Exception as error:  # or the message would come again, and end each worker in turn
        log.exception("Storing a message failed.")
        raise BadMessage(f"The hub failed on it ({type(error).__name__}).") from None
    metrics.messages.inc(len(messages))
    metrics.records.inc(sum(len(each.rows) for one in messages for each in one.tables.values()))


def _write(connection: Connection, parcels: Sequence[Parcel], messages: Sequence[Message]) -> None:
    site_ids = _lock_sites(connection, {parcel.site for parcel in parcels})
    sent = [(site_ids[p.site], p.site, m) for p, m in zip(parcels, messages, strict=True)]
    for site_id, site, message in sent:
        erase_wearers(connection, site_id, message.erased, f"The site {site}")
        _write_cards(connection, site_id, message)
    ids = wearer_ids(connection, {(site_id, uid) for site_id, _, m in sent for uid in m.uids()})
    wearers: dict[int, tuple[int, str, Values]] = {}
    revisions = {name: Revisions(kind) for name, kind in KINDS.items()}
    for site_id, site, message in sorted(sent, key=lambda each: each[2].version):
        for uid, *values in message.wearers:
            if wearer_id := ids[site_id, uid]:
                wearers[wearer_id] = message.version, site, tuple(values)
        _offer(revisions, ids, site_id, message)
    describe_wearers(connection, wearers)
    for each in revisions.values():
        if each.versions:
            each.write(connection)
    _mark_heard(connection, parcels)


def _mark_heard(connection: Connection, parcels: Sequence[Parcel]) -> None:
    newest = {each.site: each.received_s for each in sorted(parcels, key=attrgetter("received_s"))}
    later = func.greatest(sites.c.heard_s, bindparam("at_s"))
    change = update(sites).where(sites.c.name == bindparam("site")).values(heard_s=later)
    connection.execute(change, [{"site": site, "at_s": at_s} for site, at_s in newest.items()])


def _offer(revisions: Mapping[str, Revisions], ids: Ids, site_id: int, message: Message) -> None:
    for name, changes in message.tables.items():
        by_key: dict[tuple[str, int], list[Values]] = defaultdict(list)
        by_key.update((place, []) for place in changes.deleted)
        for row in changes.rows:
            by_key[row[0], key_of(row[1])].append(row)
        for (uid, key), rows in by_key.items():
            if wearer_id := ids[site_id, uid]:
                revisions[name].offer((wearer_id, key), message.version, rows)
        for uid in changes.restarted:
            if wearer_id := ids[site_id, uid]:
                revisions[name].offer_restart(wearer_id, message.version)


def _lock_sites(connection: Connection, names: Collection[str]) -> dict[str, int]:
    query = select(sites.c.name, sites.c.id).where(sites.c.name.in_(names)).order_by("id")
    ids = {row.name: row.id for row in connection.execute(query.with_for_update(key_share=True))}
    if unknown := [{"name": name} for name in names if name not in ids]:
        # The cluster took these messages, so the database is from before the site was added.
        connection.execute(insert_into(sites).on_conflict_do_nothing(), unknown)
        return _lock_sites(connection, names)
    return ids


def _write_cards(connection: Connection, site_id: int, message: Message) -> None:
    for card in message.cards:
        name = Card.model_validate_json(card).versioned_name
        changes = {"version": message.version, "card": card}
        statement = insert_into(site_cards).values(site_id=site_id, name=name, **changes)
        is_later = site_cards.c.version < message.version
        keys = list(site_cards.primary_key)
        connection.execute(statement.on_conflict_do_update(keys, set_=changes, where=is_later))
