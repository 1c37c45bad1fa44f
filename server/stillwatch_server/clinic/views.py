"""What each template is given. The pages and the report are made of the same three views."""

import datetime as dt
from dataclasses import dataclass

from stillwatch_server.clinic import chart_parts, words
from stillwatch_server.clinic.chart_parts import Chart
from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.day_chart import day_chart
from stillwatch_server.clinic.day_detail import ExplainedPrompt, Timeline, explained, timeline_of
from stillwatch_server.clinic.days import DayLine, day_lines
from stillwatch_server.clinic.filters import Filters
from stillwatch_server.clinic.fragment_map import FragmentMap, fragment_map
from stillwatch_server.clinic.period_charts import heat_maps, trend_chart
from stillwatch_server.clinic.scale import MIN_UNSEEN_PEERS
from stillwatch_server.clinic.selection import MIN_SCORED_MINUTES, Selection
from stillwatch_server.clinic.statistics import MIN_COMPARED_DAYS
from stillwatch_server.clinic.summary import Summary, chosen_episodes, summarise

TEMPLATE_TOOLS = {
    "words": words,
    "timedelta": dt.timedelta,
    "palette": chart_parts,
    "least": {"minutes": MIN_SCORED_MINUTES, "days": MIN_COMPARED_DAYS, "peers": MIN_UNSEEN_PEERS},
}


@dataclass(frozen=True)
class PeriodView:
    summary: Summary
    days: list[DayLine]
    prompts: list[ExplainedPrompt]
    heat_maps: list[Chart]
    trend: Chart
    fragment_map: FragmentMap | None


@dataclass(frozen=True)
class DayView:
    timeline: Timeline
    chart: Chart


def period_view(child: ChildRecords, selection: Selection, filters: Filters) -> PeriodView:
    days = day_lines(selection)
    prompts = [explained(selection, episode) for episode in chosen_episodes(selection)]
    summary = summarise(child, selection, filters, days)
    charts = heat_maps(selection), trend_chart(days)
    return PeriodView(summary, days, prompts, *charts, fragment_map(child, selection))


def day_view(selection: Selection, date: dt.date, *, stacked: bool = False) -> DayView:
    timeline = timeline_of(selection, date)
    reference = selection.model.reference if selection.model else {}
    return DayView(timeline, day_chart(timeline, reference, stacked=stacked))
