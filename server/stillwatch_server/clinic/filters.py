"""What a view is asked to show. Each field is a parameter of its URL."""

import datetime as dt
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from stillwatch_server.clinic.history import DAY_MINUTES, History, Mask

MAX_DAYS = 366
EARLIEST, LATEST = dt.date(1970, 1, 1), dt.date(2261, 12, 31)  # what a time in ns can hold

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)
WEEKDAY_SETS = {"weekdays": WEEKDAYS[:5], "weekend": WEEKDAYS[5:]}
# The filters that pick one label of a history's facet of the same name.
FACETS = ("context", "activity", "weekday", "day_type", "place", "medication", "dose")

Date = Annotated[dt.date, Field(ge=EARLIEST, le=LATEST)]
_Name = Annotated[str, Field(max_length=1000)]


class Filters(BaseModel):
    """A minute must pass every filter that is given."""

    model_config = ConfigDict(frozen=True)
    since: dt.time | None = Field(default=None, description="From this time of the local clock.")
    until: dt.time | None = Field(
        default=None, description="Up to this time, which may be past midnight."
    )
    context: Literal["quiet", "active", "sleep", "not_worn"] | None = None
    activity: _Name | None = Field(default=None, description="The diary's activity.")
    weekday: Weekday | Literal["weekdays", "weekend"] | None = None
    day_type: _Name | None = None
    place: _Name | None = None
    medication: Literal["yes", "no"] | None = Field(
        default=None, description="As the diary has it."
    )
    dose: _Name | None = Field(
        default=None, description="A day's doses, as `breakdowns` names them."
    )
    model: _Name | None = Field(
        default=None, description="Whose scores count. By default the newest's."
    )

    @model_validator(mode="before")
    @classmethod
    def _blank_is_absent(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {name: value for name, value in values.items() if value != ""}

    @field_validator("since", "until")
    @classmethod
    def _local_clock(cls, time: dt.time | None) -> dt.time | None:
        if time and time.tzinfo:
            raise ValueError("Give a time of the child's own clock, such as 16:00.")
        return time and time.replace(second=0, microsecond=0)

    def as_query(self) -> dict[str, str]:
        """Return the fields that are set, as a URL holds them."""
        return {
            name: f"{value:%H:%M}" if isinstance(value, dt.time) else str(value)
            for name, value in self
            if value is not None
        }

    def filters_only(self) -> "Filters":
        """Return the filters without the dates that a subclass adds."""
        return Filters(**{name: getattr(self, name) for name in Filters.model_fields})

    def passed_by(self, history: History) -> Mask:
        passed = self.passed_by_clock(history.minutes.clock)
        for facet in FACETS:
            if wanted := getattr(self, facet):
                names = WEEKDAY_SETS.get(wanted, [wanted]) if facet == "weekday" else [wanted]
                passed &= history.facets[facet].among(*names)
        return passed

    def passed_by_clock(self, clock: np.ndarray[Any, Any]) -> Mask:
        since, until = (60 * t.hour + t.minute if t else 0 for t in (self.since, self.until))
        length = (until - since) % DAY_MINUTES or DAY_MINUTES
        passed: Mask = (clock - since) % DAY_MINUTES < length
        return passed


def problems(error: ValidationError) -> dict[str, str]:
    """Return what is wrong with each field of a query, in plain words."""
    found = {}
    for problem in error.errors():
        kind, message = problem["type"], problem["msg"].removeprefix("Value error, ")
        if kind.startswith(("date", "greater", "less")):
            message = f"Give a date from {EARLIEST.year} to {LATEST.year}, such as 2026-03-02."
        elif kind.startswith("time"):
            message = "Give a time such as 16:00."
        elif kind != "value_error":
            message = "Choose one from the list."
        found[str(problem["loc"][0])] = message
    return found


def _check_span(first: dt.date | None, last: dt.date | None) -> None:
    if first and last and last < first:
        raise ValueError(f"The last day cannot come before the first, {first}.")
    if first and last and (last - first).days >= MAX_DAYS:
        raise ValueError(f"A period holds at most {MAX_DAYS} days. Choose a shorter one.")


class PeriodQuery(Filters):
    """Filters over a period of local dates, both ends included."""

    first: Date | None = Field(default=None, description="By default, four weeks before `last`.")
    last: Date | None = Field(default=None, description="By default, the newest day with data.")

    @field_validator("last")
    @classmethod
    def _follows_first(cls, last: dt.date | None, info: ValidationInfo) -> dt.date | None:
        _check_span(info.data.get("first"), last)
        return last


class ComparisonQuery(PeriodQuery):
    """Two periods. Without their dates, the period is cut at a new dose, or else in half."""

    a_first: Date | None = None
    a_last: Date | None = Field(default=None, validate_default=True)
    b_first: Date | None = Field(default=None, validate_default=True)
    b_last: Date | None = Field(default=None, validate_default=True)

    @field_validator("a_last", "b_first", "b_last")
    @classmethod
    def _two_periods(cls, date: dt.date | None, info: ValidationInfo) -> dt.date | None:
        if "a_first" not in info.data:
            return date
        a_first, a_last, b_first = map(info.data.get, ("a_first", "a_last", "b_first"))
        if (date is None) != (a_first is None):
            raise ValueError("Give the first and last day of both periods, or of neither.")
        if info.field_name == "a_last":
            _check_span(a_first, date)
        if info.field_name == "b_last":
            _check_span(b_first, date)
            if date and a_first and a_last and b_first and b_first <= a_last and a_first <= date:
                raise ValueError("The two periods share days. Choose periods that do not overlap.")
        return date


class DayQuery(Filters):
    date: Date | None = Field(default=None, description="By default, the newest day with data.")
