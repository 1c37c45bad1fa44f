"""Reads a site's message, and checks each value against the column that it is for."""

import datetime as dt
from dataclasses import dataclass
from types import GenericAlias
from typing import Any

import msgpack
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.store import schema
from stillwatch_edge.uplink.kinds import FORMAT, KINDS, MAX_ERASURES, WEARER_COLUMNS
from stillwatch_models.cards import Card
from stillwatch_server.hub.bulk import Values
from stillwatch_server.hub.values import Time, Uid, type_of

_MAX_CARDS = 100  # a gateway sends one at a time
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()


class BadMessage(StillwatchError):
    """A message cannot be stored. The text says why, and quotes nothing from it."""


def _rows_of(columns: Any) -> TypeAdapter[list[Values]]:
    row = GenericAlias(tuple, (Uid, *map(type_of, columns)))
    rows: Any = GenericAlias(list, row)
    return TypeAdapter(rows)


_ROWS = {name: _rows_of(kind.table.c[kind.columns]) for name, kind in KINDS.items()}
_WEARERS = _rows_of(schema.wearers.c[WEARER_COLUMNS])


class Changes(BaseModel):
    """What has changed in one table.

    Attributes:
        rows: each begins with a wearer's uid, and then the key.
        restarted: wearers whose older rows are void, since all are being sent again.
    """

    model_config = ConfigDict(extra="forbid")
    rows: list[Any] = []
    deleted: list[tuple[Uid, Time]] = []
    restarted: list[Uid] = []


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid")
    v: int
    version: int = Field(ge=0, lt=2**63)
    # Each of these costs statements of its own, while other sites wait.
    erased: list[Uid] = Field(default=[], max_length=MAX_ERASURES)
    cards: list[str] = Field(default=[], max_length=_MAX_CARDS)
    wearers: list[Any] = []
    tables: dict[str, Changes] = {}

    def uids(self) -> set[str]:
        """Return the wearers of whom it tells something other than their erasure."""
        uids = {row[0] for row in self.wearers}
        for changes in self.tables.values():
            uids.update(changes.restarted, (row[0] for row in (*changes.rows, *changes.deleted)))
        return uids


@dataclass(frozen=True)
class Parcel:
    """A message as the cluster hands it over. The broker has vouched for the site."""

    site: str
    received_s: int
    payload: bytes


def decode(payload: bytes) -> Message:
    try:
        fields = msgpack.unpackb(payload, use_list=False)
    except (ValueError, TypeError):
        raise BadMessage("It is not MessagePack.") from None
    if not isinstance(fields, dict) or fields.get("v") != FORMAT:
        raise BadMessage(f"It is not in format {FORMAT}. If the site is newer, upgrade the hub.")
    part = "the message"
    try:
        message = Message.model_validate(fields)
        if message.tables.keys() - KINDS.keys():
            raise BadMessage("It has an unknown table. If the site is newer, upgrade the hub.")
        part = "wearers"
        message.wearers = _WEARERS.validate_python(message.wearers)
        for part, changes in message.tables.items():
            changes.rows = _ROWS[part].validate_python(changes.rows)
        part = "cards"
        for card in message.cards:
            Card.model_validate_json(card)
    except ValidationError as error:
        raise BadMessage(f"A value in {part} is wrong ({error.errors()[0]['type']}).") from None
    return message


def key_of(value: int | dt.date) -> int:
    return value if isinstance(value, int) else (value.toordinal() - _EPOCH_DAY) * 86400
