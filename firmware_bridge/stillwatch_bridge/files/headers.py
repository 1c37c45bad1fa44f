"""The `name: value` lines at the top of a logger's file."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files.clocks import reading_of
from stillwatch_bridge.tables.dates import DateOrder, parse_moment
from stillwatch_bridge.tables.text import quoted, squash

# Axivity's fastest setting is 3,200 Hz.
RATES_HZ = (1.0, 3200.0)
EPOCHS_S = (1.0, 86_400.0)


class Header:
    """A logger's settings, by name in any case and spacing. The first of a name counts."""

    def __init__(self, file_name: str, pairs: Iterable[tuple[str, str]]) -> None:
        self._file_name = file_name
        self._values: dict[str, str] = {}
        for name, value in pairs:
            self._values.setdefault(squash(name), value.strip())

    @classmethod
    def of_lines(cls, file_name: str, lines: Iterable[str]) -> "Header":
        return cls(file_name, (line.partition(":")[::2] for line in lines))

    def get(self, name: str) -> str:
        return self._values.get(squash(name), "")

    def serial(self, name: str) -> str | None:
        return re.sub(r"[^\w-]", "", self.get(name))[:40] or None

    def number(self, name: str, within: tuple[float, float], default: float | None = None) -> float:
        """Return the number that a value starts with, as in `85,7 Hz`."""
        match = re.match(r"-?\d{1,20}([.,]\d+)?", self.get(name))
        number = float(match[0].replace(",", ".")) if match else None
        if number is not None and within[0] <= number <= within[1]:
            return number
        if default is None:
            raise damaged_header(self._file_name, name, self.get(name))
        return default


def start_reading(file_name: str, text: str, date_order: str | None) -> int:
    """Return the clock reading of a header's start date and time."""
    order = DateOrder(file_name, date_order)
    order.learn([text])
    moment = parse_moment(text, order.settle())
    if moment is None or moment.replace(tzinfo=UTC) < datetime(1970, 1, 2, tzinfo=UTC):
        raise damaged_header(file_name, "start time", text)
    return reading_of(moment)


def damaged_header(file_name: str, setting: str, value: str) -> BadInput:
    found = f"is {quoted(value)}" if value.strip() else "is missing"
    return BadInput(
        f"{file_name} has a damaged header: its {setting.lower()} {found}. "
        "Download or export the recording again."
    )
