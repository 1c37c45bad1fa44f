"""A child's morning from the frames that a device streamed to the gateway."""

import datetime as dt
from collections.abc import Sequence

from sqlalchemy import select

from stillwatch_bridge.frame import MAX_FRAME_S, decode_frame
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import journal, schema
from stillwatch_edge.store.access_log import COMMAND_LINE, log_view
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import Wearer, wearer_named
from stillwatch_models.classroom.features import Span
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.screening import NO_CONSENT, Recorded
from stillwatch_models.classroom.tally import Tally, between, merged, tally
from stillwatch_models.classroom.timetable import Timetable

NO_RAW_SAMPLES = (
    "the store has records of this child but no raw samples, which screening needs: `import` "
    "keeps none, and streamed ones expire. Give the logger's file instead"
)
_NOTHING_STORED = "nothing is stored from the timetable's hours"


def streamed(store: Store, wearer: Wearer, spans: Sequence[Span]) -> Tally:
    return merged(_streamed_in(store, wearer, *span) for span in spans)


def has_only_records(store: Store, wearer: Wearer, spans: Sequence[Span]) -> bool:
    """Call this when there are no frames, to tell a lack of raw samples from an absence."""
    minutes = schema.minutes.c
    own = select(minutes.start_s).filter_by(wearer_id=wearer.id).where(minutes.coverage > 0)
    inside = (own.where(minutes.start_s.between(a, b - 1)).limit(1) for a, b in spans)
    with store.read() as connection:
        return any(connection.execute(query).first() for query in inside)


def from_store(
    store: Store | None, pupil: Pupil, timetable: Timetable, zone: dt.tzinfo | None
) -> Recorded:
    """Read the child of a roster's row that names no file."""
    wearer, zone = None, pupil.zone or zone
    if store:
        with store.read() as connection:
            wearer = wearer_named(connection, pupil.name)
    if not (store and wearer):
        excuse = "absent, or at least no file is given and no wearer of this name is enrolled"
        return Recorded(pupil, zone or dt.UTC, excuse=excuse)
    zone = zone or find_zone(wearer.tz)
    if wearer.withdrawn_s is not None:
        return Recorded(pupil, zone, excuse=NO_CONSENT)
    log_view(store, COMMAND_LINE, "School screening", wearer.id)
    spans = timetable.of_class(pupil.group).dated(_dates_near_data(store, wearer)).spans(zone)
    bins, excuse = streamed(store, wearer, spans), ""
    if not len(bins):
        excuse = NO_RAW_SAMPLES if has_only_records(store, wearer, spans) else _NOTHING_STORED
    return Recorded(pupil, zone, bins, excuse, is_simulated=wearer.simulated)


def _dates_near_data(store: Store, wearer: Wearer) -> list[dt.date]:
    """Records are dated in the wearer's zone, which need not be the one asked for."""
    recorded = select(schema.minutes.c.date).filter_by(wearer_id=wearer.id).distinct()
    with store.read() as connection:
        dates = connection.scalars(recorded).all()
    return sorted({date + dt.timedelta(days=days) for date in dates for days in (-1, 0, 1)})


def _streamed_in(store: Store, wearer: Wearer, start_s: int, end_s: int) -> Tally:
    first_ns, last_ns = (start_s - MAX_FRAME_S) * SECOND_NS, end_s * SECOND_NS
    rows = journal.frames_between(store, wearer.id, first_ns, last_ns)
    return between(tally(decode_frame(row.payload).samples for row in rows), start_s, end_s)
