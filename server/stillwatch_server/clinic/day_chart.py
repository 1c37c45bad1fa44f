"""A day's timeline: each minute's score, over a strip that shows the context."""

from collections import defaultdict
from collections.abc import Mapping

from stillwatch_models.records import SLOT_MINUTES, Context
from stillwatch_server.clinic import chart_parts as parts
from stillwatch_server.clinic import words
from stillwatch_server.clinic.chart_parts import Chart, Json, hover_text
from stillwatch_server.clinic.day_detail import Timeline
from stillwatch_server.clinic.days import LEFT_OUT, OTHER_MODEL

_STRIP_Y, _STRIP_HEIGHT, _MARK_Y = -0.09, 0.11, 1.06
REFERENCE_LINES = {50: "dot", 95: "dash"}


def day_chart(timeline: Timeline, reference: Mapping[int, float], *, stacked: bool) -> Chart:
    """The x axis counts real minutes from midnight, so a repeated hour has room of its own.

    A `stacked` chart is one of many: it is low, and spans the whole day so that they line up.
    """
    kinds = [_kind(minute.context, minute.chosen, minute.score) for minute in timeline.minutes]
    midnight = timeline.minutes[0].start
    marks = [
        *(
            parts.prompt_mark(p, (p.at - midnight).total_seconds() / 60, _MARK_Y)
            for p in timeline.prompts
        ),
        *(
            parts.dose_mark(d, (d.at - midnight).total_seconds() / 60, _MARK_Y)
            for d in timeline.doses
        ),
    ]
    traces = [*_context_traces(timeline, kinds), _minute_bars(timeline), _half_hour_line(timeline)]
    across = _time_axis(timeline, [] if stacked else _held(timeline, marks))
    layout = parts.layout(175 if stacked else 320, across, parts.score_axis(-0.16, 1.12), t=10)
    layout["shapes"] = [
        *(_level(reference[p], dash) for p, dash in REFERENCE_LINES.items() if p in reference),
        *(_stem(mark.x) for mark in marks),
    ]
    return Chart(
        {"data": traces + parts.mark_traces(marks, 12), "layout": layout},
        f"Score and context through {words.long_date(timeline.date)}",
        [kind for kind in parts.FILLS if kind in kinds],
        [kind for kind in parts.MARKS if any(mark.kind == kind for mark in marks)],
    )


def _kind(context: Context, chosen: bool, score: float | None) -> str:
    if not chosen and context is not Context.NO_DATA:
        return LEFT_OUT
    return OTHER_MODEL if context is Context.QUIET and score is None else str(context)


def _context_traces(timeline: Timeline, kinds: list[str]) -> list[Json]:
    runs = defaultdict(list)
    for kind, start, length in parts.runs(kinds):
        runs[kind].append((start, length))
    traces = []
    for kind, spans in runs.items():
        # Missing time is hatched to the top, or it would look like a score of zero.
        low = _STRIP_Y - _STRIP_HEIGHT / 2
        y, height = (
            ((1 + low) / 2, 1 - low) if kind == Context.NO_DATA else (_STRIP_Y, _STRIP_HEIGHT)
        )
        texts = [
            f"{words.KINDS[kind]}<br>{words.duration(length)} from "
            + words.clock(timeline.minutes[start].start)
            for start, length in spans
        ]
        trace = parts.band_trace(kind, [(*span, y) for span in spans], height)
        traces.append(trace | {"hovertext": texts, "hoverinfo": "text"})
    return traces


def _minute_bars(timeline: Timeline) -> Json:
    scored = {at: minute for at, minute in enumerate(timeline.minutes) if minute.score is not None}
    scores = [minute.score for minute in scored.values()]
    texts = [
        hover_text(
            f"{words.clock(minute.start)} Score {words.score(minute.score)}",
            (minute.raised_by and f"Raised by {words.raised_by(minute.raised_by)}") or None,
        )
        for minute in scored.values()
    ]
    colour = parts.SCORE_COLOURS[2]
    return {
        "type": "bar",
        "name": "score",
        "x": list(scored),
        "y": scores,
        "offset": 0,
        "width": 1,
        "hovertext": texts,
        "hoverinfo": "text",
        "marker": {"color": colour, "line": {"color": colour, "width": 0.4}},
    }


def _half_hour_line(timeline: Timeline) -> Json:
    x: list[int | None] = []
    y: list[float | None] = []
    for index, half_hour in enumerate(timeline.half_hours):
        inside = range(len(timeline.minutes))[index * SLOT_MINUTES :][:SLOT_MINUTES]
        if scored := [at for at in inside if timeline.minutes[at].score is not None]:
            x += [scored[0], scored[-1] + 1, None]
            y += [half_hour.score, half_hour.score, None]
    line = {"color": parts.INK, "width": 2}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": line, "hoverinfo": "skip"}


def _held(timeline: Timeline, marks: list[parts.Mark]) -> list[int]:
    """Return the minutes that hold anything."""
    known = (at for at, each in enumerate(timeline.minutes) if each.context is not Context.NO_DATA)
    return [*known, *(int(mark.x) for mark in marks)]


def _time_axis(timeline: Timeline, held: list[int]) -> Json:
    """Span the hours of these minutes and one more on each side, or else the whole day."""
    minutes = timeline.minutes
    held = held or [0, len(minutes)]
    left, right = max(min(held) // 60 * 60 - 60, 0), min(max(held) // 60 * 60 + 120, len(minutes))
    hours = range(left, right, 60)
    # clinic.js thins these out to what the width allows.
    labels = [words.clock(minutes[at].start) for at in hours]
    ticks = {"tickvals": list(hours), "ticktext": labels, "tickangle": 0, "ticks": "outside"}
    return parts.axis(range=[left, right], fixedrange=False, tickcolor=parts.MUTED, **ticks)


def _level(score: float, dash: str) -> Json:
    line = {"color": parts.MUTED, "width": 1, "dash": dash}
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": score,
        "y1": score,
        "line": line,
    }


def _stem(x: float) -> Json:
    line = {"color": "#c3c9cc", "width": 1}
    return {
        "type": "line",
        "x0": x,
        "x1": x,
        "y0": 0,
        "y1": _MARK_Y,
        "line": line,
        "layer": "below",
    }
