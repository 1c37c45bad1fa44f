"""A child's occlusion map, from the fragments that an installed spectrogram network scored."""

from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError
from sqlalchemy import select

from stillwatch_bridge.samples import Floats
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_edge.store.records import AnyRow
from stillwatch_models.spectrogram.explanation import Explanation
from stillwatch_models.spectrogram.model import Settings
from stillwatch_models.spectrogram.occlusion import evenly, unpack_map
from stillwatch_models.spectrogram.plots import map_axes, map_trace
from stillwatch_server.clinic import chart_parts
from stillwatch_server.clinic.chart_parts import Chart
from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.model_notes import ModelNotes
from stillwatch_server.clinic.selection import Selection

_MAPPED_WINDOWS = 2000
_HEIGHT_PX = 340
_TICKS = 5


@dataclass(frozen=True)
class FragmentMap:
    explanation: Explanation
    model: ModelNotes
    chart: Chart | None


def fragment_map(child: ChildRecords, selection: Selection) -> FragmentMap | None:
    """Sum up the period's fragments by the newest network, or return None if it has none.

    A fragment counts if most of its minutes pass the filters.
    """
    rows = _scored(child, selection)
    card = child.cards.get(rows[-1].model) if rows else None
    if card is None:
        return None
    try:
        settings = Settings.of(card)
    except ValidationError:
        return None
    rows = _passing([row for row in rows if row.model == card.versioned_name], selection)
    if not rows:
        return None
    scores = np.array([row.score for row in rows], np.float32)
    found = Explanation.of(card.versioned_name, settings, scores, _maps(child, rows))
    return FragmentMap(found, ModelNotes.find(found.model, child.cards), _chart(found))


def _scored(child: ChildRecords, selection: Selection) -> list[AnyRow]:
    stored, history = fragments.c, selection.history
    has_map = (stored.occlusion != b"").label("has_map")
    query = select(stored.start_s, stored.minutes, stored.score, stored.model, has_map).where(
        stored.wearer_id == child.wearer.id,
        stored.date.between(history.first, history.last),
        stored.score.is_not(None),
    )
    return list(child.connection.execute(query.order_by(stored.start_s)))


def _passing(rows: list[AnyRow], selection: Selection) -> list[AnyRow]:
    chosen_s = selection.history.minutes.start_s[selection.chosen]
    starts_s, minutes = np.array([(row.start_s, row.minutes) for row in rows]).T
    chosen = chosen_s.searchsorted(starts_s + 60 * minutes) - chosen_s.searchsorted(starts_s)
    return [row for row, passes in zip(rows, 2 * chosen > minutes, strict=True) if passes]


def _maps(child: ChildRecords, rows: list[AnyRow]) -> list[Floats]:
    starts_s = np.array([row.start_s for row in rows if row.has_map], np.int64)
    wanted = fragments.c.start_s.in_(starts_s[evenly(len(starts_s), _MAPPED_WINDOWS)].tolist())
    query = select(fragments.c.occlusion).filter_by(wearer_id=child.wearer.id).where(wanted)
    return [unpack_map(packed) for packed in child.connection.scalars(query)]


def _chart(found: Explanation) -> Chart | None:
    if found.image is None:
        return None
    axes, ticks = map_axes(), np.linspace(0, found.framing.minutes, _TICKS + 1).tolist()
    labels = {"tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}
    x, y = chart_parts.axis(**axes["xaxis"], **labels), chart_parts.axis(**axes["yaxis"])
    trace = map_trace(found.image, found.framing) | {"colorscale": chart_parts.SCORE_SCALE}
    figure = {"data": [trace], "layout": chart_parts.layout(_HEIGHT_PX, x, y, l=52, b=44)}
    return Chart(figure, "The occlusion map, by time in the fragment and by frequency")
