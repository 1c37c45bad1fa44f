"""Messages that cannot be stored are set aside, so that they hold nothing up and are not lost."""

from sqlalchemy import Connection, delete, func, insert, select, update

from stillwatch_edge.store.hub_schema import refused_messages, site_wearers, sites
from stillwatch_server.hub.decoding import Parcel

KEPT_OF_A_SITE = 100


def set_aside(connection: Connection, site_id: int, parcel: Parcel, reason: str) -> None:
    erased = select(site_wearers.c.uid).filter_by(site_id=site_id, wearer_id=None)
    names_erased = any(uid.encode() in parcel.payload for uid in connection.scalars(erased).all())
    row = {"site_id": site_id, "received_s": parcel.received_s, "reason": reason}
    payload = None if names_erased else parcel.payload
    connection.execute(insert(refused_messages).values(**row, payload=payload))
    _count(connection, site_id, +1)
    own = select(refused_messages.c.id).filter_by(site_id=site_id)
    surplus = own.order_by(refused_messages.c.id.desc()).offset(KEPT_OF_A_SITE)
    connection.execute(delete(refused_messages).where(refused_messages.c.id.in_(surplus)))


def kept_ids(connection: Connection) -> list[int]:
    kept = select(refused_messages.c.id).where(refused_messages.c.payload.is_not(None))
    return list(connection.scalars(kept.order_by("id")))


def kept_parcel(connection: Connection, refusal_id: int) -> Parcel | None:
    query = select(sites.c.name, *refused_messages.c["received_s", "payload"]).join(sites)
    row = connection.execute(query.where(refused_messages.c.id == refusal_id)).first()
    return Parcel(*row) if row and row.payload is not None else None


def withdraw_refusal(connection: Connection, refusal_id: int) -> None:
    gone = delete(refused_messages).filter_by(id=refusal_id).returning(refused_messages.c.site_id)
    if site_id := connection.scalar(gone):
        _count(connection, site_id, -1)


def forget_payloads(connection: Connection, site_id: int, uid: str) -> None:
    """Keep the fact of each refused message that names an erased child, but not its content."""
    found = func.pg_catalog.position(refused_messages.c.payload, uid.encode()) > 0
    own = update(refused_messages).filter_by(site_id=site_id)
    connection.execute(own.where(found).values(payload=None))


def _count(connection: Connection, site_id: int, change: int) -> None:
    connection.execute(update(sites).filter_by(id=site_id).values(refused=sites.c.refused + change))
