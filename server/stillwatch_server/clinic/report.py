"""The clinician's view as one HTML file, with its styles and scripts inside it."""

import base64
import datetime as dt
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import distribution, version
from pathlib import Path

from markupsafe import Markup
from pydantic import Field

from stillwatch_bridge.errors import BadInput
from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.comparison import Comparison, compare
from stillwatch_server.clinic.filters import ComparisonQuery, Date
from stillwatch_server.clinic.period_charts import comparison_chart
from stillwatch_server.clinic.views import TEMPLATE_TOOLS, day_view, period_view
from stillwatch_server.web.pages import PACKAGE, templates

REPORT_DAYS = 90
_TIMELINE_DAYS = 14
_SHORT_DAYS = 2  # such a report has room for taller charts, and for a table of half hours
_STYLES = ("web/static/site.css", "clinic/static/clinic.css")


class ReportQuery(ComparisonQuery):
    first: Date | None = Field(
        default=None, description=f"By default, {REPORT_DAYS} days before `last`."
    )
    compare: Date | None = Field(
        default=None, description="Compare the days before this with the rest."
    )
    title: str | None = None


def render_report(child: ChildRecords, query: ReportQuery, notes: Sequence[str] = ()) -> str:
    """Return the page. `notes` are warnings about the data, such as a file reader's."""
    child = replace(child, visible_ids=frozenset())  # a report travels, to readers unknown
    first, last = child.span(query, REPORT_DAYS)
    selection = child.select(query, first, last)
    view, comparison = period_view(child, selection, query), _comparison(child, query, first, last)
    recorded = [line for line in view.days if line.wear.worn or line.wear.not_worn]
    is_short, whole = len(recorded) <= _SHORT_DAYS, child.recorded_span()
    if whole and whole[0] < first and not query.first:
        notes = [*notes, f"The data begins on {whole[0]}. This report has its newest days only."]
    values = {
        "title": query.title or "Movement report",
        "version": version("stillwatch"),
        "zone": child.wearer.tz,
        "notes": notes,
        "query": query,
        "links": None,
        "view": view,
        "comparison": comparison if query.a_first or query.compare or not is_short else None,
        "chart": comparison_chart(comparison),
        "timelines": [
            (line, day_view(selection, line.date, stacked=not is_short))
            for line in recorded[-_TIMELINE_DAYS:]
        ],
        "recorded_days": len(recorded),
        "is_short": is_short,
    }
    return (
        templates().get_template("clinic/report.html").render(TEMPLATE_TOOLS | _assets() | values)
    )


def _comparison(
    child: ChildRecords, query: ReportQuery, first: dt.date, last: dt.date
) -> Comparison:
    dates = {"first": first, "last": last}
    if query.compare:
        if not first < query.compare <= last:
            raise BadInput(
                f"The day to compare from, {query.compare}, leaves one period empty. "
                f"Choose a day after {first}, and no later than {last}."
            )
        eve = query.compare - dt.timedelta(days=1)
        dates |= {"a_first": first, "a_last": eve, "b_first": query.compare, "b_last": last}
    return compare(child, query.model_copy(update=dates))


def _assets() -> dict[str, object]:
    plotly = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    paths = Path(str(plotly)), PACKAGE / "clinic/static/clinic.js"
    scripts = [path.read_text("utf-8") for path in paths]
    # The file's own policy lets just these two scripts run, and lets nothing reach the network.
    digests = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts
    )
    return {
        "styles": Markup("\n".join((PACKAGE / path).read_text("utf-8") for path in _STYLES)),
        "scripts": [Markup(script) for script in scripts],
        "script_sources": " ".join(f"'sha256-{digest}'" for digest in digests),
    }
