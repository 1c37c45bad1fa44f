"""What a site may send for each column: all that a gateway stores, and only what pages can read."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, FiniteFloat
from sqlalchemy import BigInteger, Column

from stillwatch_edge.store.corrections import Verdict
from stillwatch_models.cards import MAX_DRIVERS
from stillwatch_models.diary import Activity
from stillwatch_models.records import Context
from stillwatch_models.spectrogram.images import COLUMNS, ROWS

Uid = Annotated[str, Field(pattern=r"^[0-9a-f]{24}$")]
# A gateway's times fit 64 bits of nanoseconds, which reach from 1677 to 2262.
Time = Annotated[int, Field(ge=-(2**63) // 10**9, le=2**63 // 10**9)]
_Date = Annotated[dt.date, Field(ge=dt.date(1677, 1, 1), le=dt.date(2262, 12, 31))]
_Share = Annotated[float, Field(ge=0, le=1)]
# PostgreSQL cannot hold NUL in text, nor long text in an index.
_WITHOUT_NUL = AfterValidator(lambda text: text.replace("\0", "\ufffd"))
_Name = Annotated[str, Field(max_length=500), _WITHOUT_NUL]
# JSON's form of a number below a million. A pattern is many times quicker than parsing.
_LOGIT = r"-?(0|[1-9][0-9]{0,5})(\.[0-9]{1,24})?(e-[0-9]{1,3})?"
_DRIVERS = rf"^\[({_LOGIT}(, ?{_LOGIT}){{0,{MAX_DRIVERS - 1}}})?\]$"


def _whole_map(packed: bytes) -> bytes:
    if len(packed) not in (0, ROWS * COLUMNS):
        raise ValueError("not an occlusion map")
    return packed


_BY_NAME: dict[str, Any] = {
    "context": Literal[tuple(map(str, Context))],
    "verdict": Literal[tuple(map(str, Verdict))],
    "activity": Literal[tuple(map(str, Activity))],
    # No zone has had seconds in its offset since 1972, and the API cannot write them.
    "utc_offset": Annotated[int, Field(gt=-86400, lt=86400, multiple_of=60)],
    # The pages join a period's models and drivers with semicolons.
    "model": Annotated[str, Field(pattern=r"^[^;]*$"), _WITHOUT_NUL],
    "drivers": Annotated[str, Field(pattern=_DRIVERS)],
    "occlusion": Annotated[bytes, AfterValidator(_whole_map)],
    **dict.fromkeys(("name", "medicine", "tz"), _Name),
    **dict.fromkeys(("coverage", "p_quiet", "risk", "risk_if_quiet", "score"), _Share),
}
_BY_TYPE: dict[type, Any] = {
    int: Annotated[int, Field(ge=0, lt=2**31)],
    float: FiniteFloat,
    str: Annotated[str, _WITHOUT_NUL],
    dt.date: _Date,
}


def type_of(column: Column[Any]) -> Any:
    plain = Time if isinstance(column.type, BigInteger) else column.type.python_type
    kind = _BY_NAME.get(column.name) or _BY_TYPE.get(plain, plain)
    return kind | None if column.nullable else kind
