"""Reads a site's message, and checks each value against the column that it is for."""

import datetime as dt
from dataclasses import dataclass
from types import GenericAlias
from typing import Annotated, Any, Literal

import msgpack
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    TypeAdapter,
    ValidationError,
)
from sqlalchemy import BigInteger, Column

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.store import schema
from stillwatch_edge.store.corrections import Verdict
from stillwatch_edge.uplink.kinds import EARLIEST_S, FORMAT, KINDS, LATEST_S, WEARER_COLUMNS
from stillwatch_models.cards import Card
from stillwatch_models.records import Context
from stillwatch_server.hub.bulk import Values

Uid = Annotated[str, Field(pattern=r"^[0-9a-f]{24}$")]
_Time = Annotated[int, Field(ge=EARLIEST_S, le=LATEST_S)]
# PostgreSQL cannot hold NUL in text, nor long text in an index.
_WITHOUT_NUL = AfterValidator(lambda text: text.replace("\0", "\ufffd"))
_Name = Annotated[str, Field(max_length=500), _WITHOUT_NUL]
_BY_NAME: dict[str, Any] = {
    "context": Literal[tuple(map(str, Context))],
    "verdict": Literal[tuple(map(str, Verdict))],
    "utc_offset": Annotated[int, Field(gt=-86400, lt=86400)],
    "name": _Name,
    "medicine": _Name,
}
_BY_TYPE: dict[type, Any] = {
    int: Annotated[int, Field(ge=-(2**31), lt=2**31)],
    float: FiniteFloat,
    str: Annotated[str, _WITHOUT_NUL],
}
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()


class BadMessage(StillwatchError):
    """A message cannot be stored. The text says why, and quotes nothing from it."""


def _type_of(column: Column[Any]) -> Any:
    plain = _Time if isinstance(column.type, BigInteger) else column.type.python_type
    kind = _BY_NAME.get(column.name) or _BY_TYPE.get(plain, plain)
    return kind | None if column.nullable else kind


def _rows_of(columns: Any) -> TypeAdapter[list[Values]]:
    row = GenericAlias(tuple, (Uid, *map(_type_of, columns)))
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
    deleted: list[tuple[Uid, _Time]] = []
    restarted: list[Uid] = []


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid")
    v: int
    version: int = Field(ge=0, lt=2**63)
    erased: list[Uid] = []
    wearers: list[Any] = []
    cards: list[str] = []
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
