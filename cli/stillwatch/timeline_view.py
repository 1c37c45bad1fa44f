"""Draws records in the terminal: a line for each half hour, and a mark for each minute."""

from rich.console import Console
from rich.text import Text

from stillwatch_models.records import (
    SLOT_MINUTES,
    Context,
    Day,
    Fragment,
    Minute,
    Prompt,
    Record,
    Slot,
)

_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "12345678"
_MARKS = {
    Context.ACTIVE: ("a", "yellow"),
    Context.SLEEP: ("z", "blue"),
    Context.NOT_WORN: ("-", "dim"),
    Context.NO_DATA: (".", "dim"),
}


class TimelineView:
    """Takes records in `print_order`, and prints each line as soon as it is whole."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._bars = _BARS if console.encoding.startswith("utf") else _PLAIN_BARS
        self._minutes: list[Minute] = []
        self._prompts: list[Prompt] = []
        self._fragment_scores: list[float] = []
        self._models: set[str] = set()
        self._day_is_open = False

    def show(self, record: Record) -> None:
        match record:
            case Minute():
                self._minutes.append(record)
                self._models.update([record.model] if record.model else [])
            case Prompt():
                self._prompts.append(record)
            case Fragment(score=float(score)):
                self._fragment_scores.append(score)
                self._models.add(record.model)
            case Slot():
                self._show_slot(record)
            case Day():
                self._show_day(record)

    def show_key(self) -> None:
        self._console.print(
            f"\nEach mark is a minute. {self._bars} sitting/quiet, from still to restless;\n"
            "a active, z sleep, - not worn, . no data."
        )
        models = ", ".join(sorted(self._models))
        if models:
            self._console.print(f"Scores come from the model {models}. A score is no diagnosis.")

    def _show_slot(self, slot: Slot) -> None:
        if not self._day_is_open:
            self._console.print(f"\n{slot.start:%A %Y-%m-%d} ({slot.start:%Z})", style="bold")
            self._day_is_open = True
        marks = [Text(" ")] * SLOT_MINUTES
        for minute in self._minutes:
            marks[minute.start.minute % SLOT_MINUTES] = self._mark(minute)
        summary = f"{slot.context.replace('_', ' '):9}"
        if slot.risk is not None:
            summary += f"{slot.quiet_minutes:2} quiet min, risk {slot.risk:.2f}"
        if scores := self._fragment_scores:
            positive = sum(score > 0.5 for score in scores)
            summary = f"{summary:32}  {positive} of {len(scores)} fragments positive"
        self._console.print(Text.assemble(f"{slot.start:%H:%M}  ", *marks, "  ", summary.rstrip()))
        for prompt in self._prompts:
            self._console.print(
                f"       Prompt at {prompt.at:%H:%M}. {prompt.reason}", style="bold"
            )
        self._minutes, self._prompts, self._fragment_scores = [], [], []

    def _mark(self, minute: Minute) -> Text:
        if minute.risk is None:
            return Text(*_MARKS[minute.context])
        return Text(self._bars[min(int(minute.risk * len(_BARS)), len(_BARS) - 1)], "cyan")

    def _show_day(self, day: Day) -> None:
        line = f"Worn for {day.worn_minutes} min, quiet for {day.quiet_minutes} min"
        if day.risk is not None:
            line += f", mean risk {day.risk:.2f}"
        self._console.print(line + ("." if day.valid else ". Under an hour of wear: not valid."))
        self._day_is_open = False
