"""Writes one kind of record for many wearers at once, keeping the latest form of each."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from stillwatch_edge.uplink.kinds import EARLIEST_S, Kind
from stillwatch_server.hub.bulk import Place, Values, array, arrays, claim, copy, run

# Under this key lies the version at which a wearer's rows of a kind were last restarted.
_RESTART = EARLIEST_S - 1

_RESTARTS = """
    SELECT wearer_id, version FROM record_versions
    WHERE wearer_id = ANY (%s::int[]) AND kind = %s AND key = %s
"""
_VOID = """
    DELETE FROM record_versions AS stored
    USING unnest(%s::int[], %s::bigint[]) AS restart (wearer_id, version)
    WHERE stored.wearer_id = restart.wearer_id AND kind = %s AND stored.version < restart.version
    RETURNING stored.wearer_id, key
"""


@dataclass
class Revisions:
    """The latest that a batch of messages says of each place. No rows means a deletion."""

    kind: Kind
    versions: dict[Place, int] = field(default_factory=dict)
    rows: dict[Place, list[Values]] = field(default_factory=dict)

    def offer(self, place: Place, version: int, rows: list[Values]) -> None:
        if version > self.versions.get(place, -1):
            self.versions[place], self.rows[place] = version, rows

    def offer_restart(self, wearer_id: int, version: int) -> None:
        if self.kind.is_editable:
            self.offer((wearer_id, _RESTART), version, [])

    def write(self, connection: Connection) -> None:
        """The sites' rows must be locked."""
        kind = self.kind
        versions = self._restart(connection) if kind.is_editable else self.versions
        if won := claim(connection, kind.name, versions):
            self._delete(connection, [place for place, replaces in won.items() if replaces])
            rows = ((place[0], *row[1:]) for place in won for row in self.rows[place])
            copy(connection, [kind.table.c[name] for name in ("wearer_id", *kind.columns)], rows)

    def _restart(self, connection: Connection) -> dict[Place, int]:
        """Delete what restarts have made void, and return the versions that they have not."""
        name, versions = self.kind.name, self.versions
        restarts = {place: versions.pop(place) for place in list(versions) if place[1] == _RESTART}
        if won := claim(connection, name, restarts):
            since = arrays((place[0], restarts[place]) for place in won)
            self._delete(connection, run(connection, _VOID, *since, name))
        wearers = array({wearer_id for wearer_id, _ in versions})
        floors: dict[int, int] = dict(run(connection, _RESTARTS, wearers, name, _RESTART))
        return {place: each for place, each in versions.items() if each >= floors.get(place[0], 0)}

    def _delete(self, connection: Connection, places: list[Place]) -> None:
        if places:
            is_date = self.kind.key == "date"
            key = "DATE '1970-01-01' + (sent.key / 86400)::int" if is_date else "sent.key"
            statement = (
                f"DELETE FROM {self.kind.name} AS stored "
                "USING unnest(%s::int[], %s::bigint[]) AS sent (wearer_id, key) "
                f"WHERE stored.wearer_id = sent.wearer_id AND stored.{self.kind.key} = {key}"
            )
            run(connection, statement, *arrays(places))
