"""A hub's wearers. Each belongs to one site, whose name is added to theirs and to their group's."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from zoneinfo import available_timezones

from sqlalchemy import Connection, bindparam, delete, select, update

from stillwatch_edge.store import schema
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.database import upsert
from stillwatch_edge.store.hub_schema import site_wearers, sites
from stillwatch_edge.uplink.kinds import WEARER_COLUMNS, WEARERS
from stillwatch_server.hub.bulk import Values, arrays, claim, run
from stillwatch_server.hub.refusals import forget_payloads

Origin = tuple[int, str]  # a site's id, and the uid that it gave
# `ZoneInfo` takes an unknown name for a package to import, and can fail in any way at all.
_zones = cache(available_timezones)

_KNOWN = """
    SELECT site_id, uid, wearer_id FROM unnest(%s::int[], %s::text[]) AS sent (site_id, uid)
    JOIN site_wearers USING (site_id, uid)
"""
# Until a wearer's own row comes, nothing is known of their consent.
_ADD_STAND_INS = """
    WITH new AS (
        SELECT site_id, uid, nextval(pg_get_serial_sequence('wearers', 'id')) AS id
        FROM unnest(%s::int[], %s::text[]) AS sent (site_id, uid)
    ), added AS (
        INSERT INTO wearers (id, name, tz, simulated, prompted, threshold_raise, withdrawn_s)
        SELECT new.id, 'Unknown (' || sites.name || ' ' || new.id || ')', 'UTC', false, false, 0,
            extract(epoch FROM now())
        FROM new JOIN sites ON sites.id = site_id
    )
    INSERT INTO site_wearers (site_id, uid, wearer_id) SELECT * FROM new
    RETURNING site_id, uid, wearer_id
"""


def wearer_ids(connection: Connection, origins: Collection[Origin]) -> dict[Origin, int | None]:
    """Return each wearer's id, or None for one who was erased. Those unheard of are added."""
    ids: dict[Origin, int | None] = {}
    for statement in (_KNOWN, _ADD_STAND_INS):
        if missing := [origin for origin in origins if origin not in ids]:
            rows = run(connection, statement, *arrays(missing))
            ids |= {(site_id, uid): wearer_id for site_id, uid, wearer_id in rows}
    return ids


def describe_wearers(connection: Connection, latest: Mapping[int, tuple[int, str, Values]]) -> None:
    """Store wearers' details, given by id with their version and their site's name."""
    won = claim(connection, WEARERS, {(id_, 0): each[0] for id_, each in latest.items()})
    if not won:
        return
    rows, names = [], {}
    for wearer_id, _ in sorted(won):
        _, site, values = latest[wearer_id]
        row = dict(zip(WEARER_COLUMNS, values, strict=True))
        names[wearer_id] = f"{row['name']} ({site})"
        row["name"] = f"{row['name']} ({site} {wearer_id})"
        row["group_name"] = row["group_name"] and f"{row['group_name']} ({site})"
        rows.append(row | {"wearer": wearer_id, "tz": _known_zone(row["tz"])})
    wearers = schema.wearers
    change = update(wearers).where(wearers.c.id == bindparam("wearer"))
    connection.execute(change, rows)
    # The number stays only if the name is taken, as by a child of the site's earlier gateway.
    holder = select(wearers.alias()).filter_by(name=bindparam("short")).exists()
    shorter = [{"wearer": wearer_id, "short": name} for wearer_id, name in names.items()]
    connection.execute(change.where(~holder).values(name=bindparam("short")), shorter)


def erase_wearers(connection: Connection, site_id: int, uids: Iterable[str], who: str) -> None:
    """Delete all that is theirs, and keep out whatever of theirs is still to come."""
    for uid in uids:
        origin = {"site_id": site_id, "uid": uid}
        if wearer_id := connection.scalar(select(site_wearers.c.wearer_id).filter_by(**origin)):
            connection.execute(delete(schema.wearers).filter_by(id=wearer_id))
            log_access(connection, who, "erased", f"Child number {wearer_id}")
        upsert(connection, site_wearers, [origin])
        forget_payloads(connection, site_id, uid)


def erase_at_hub(connection: Connection, wearer_id: int, who: str) -> None:
    """Erase a child here alone, as when their gateway is gone."""
    origin = select(site_wearers).join(sites).where(site_wearers.c.wearer_id == wearer_id)
    for row in connection.execute(origin.with_for_update(of=sites, key_share=True)).all():
        erase_wearers(connection, row.site_id, [row.uid], who)


def _known_zone(name: str) -> str:
    """A site may know a newer zone than we do. Its records carry their own offsets."""
    return name if name in _zones() else "UTC"
