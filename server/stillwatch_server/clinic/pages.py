"""The overview, the day and the comparison. Everything that they are asked is in the URL."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, TypeVar
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError
from starlette.datastructures import FormData

from stillwatch_models.records import Context
from stillwatch_server.clinic import words
from stillwatch_server.clinic.access import Viewed, date_of
from stillwatch_server.clinic.comparison import compare
from stillwatch_server.clinic.days import day_lines
from stillwatch_server.clinic.filters import (
    FACETS,
    WEEKDAY_SETS,
    WEEKDAYS,
    ComparisonQuery,
    DayQuery,
    Filters,
    PeriodQuery,
    problems,
)
from stillwatch_server.clinic.fragment_map import fragment_map
from stillwatch_server.clinic.history import History
from stillwatch_server.clinic.period_charts import comparison_chart
from stillwatch_server.clinic.report import ReportQuery, render_report
from stillwatch_server.clinic.summary import PARTS_OF_DAY, summarise
from stillwatch_server.clinic.views import TEMPLATE_TOOLS, day_view, period_view
from stillwatch_server.web.forms import Form
from stillwatch_server.web.pages import download, page

router = APIRouter(prefix="/children/{child_id}")
# Serves the site and the API alike.
report_router = APIRouter(prefix="/children/{child_id}", tags=["clinician's view"])

AnyQuery = TypeVar("AnyQuery", bound=Filters)


@dataclass(frozen=True)
class Links:
    """Makes links that keep the filters. They are relative, as the pages are siblings."""

    query: Filters

    @cached_property
    def _filters(self) -> dict[str, str]:
        return self.query.filters_only().as_query()

    def to(self, name: str, **changes: object) -> str:
        return _link(name, self._filters | changes)

    def here(self, name: str, **changes: object) -> str:
        """Keep the dates too. A change to None takes a filter off."""
        return _link(name, self.query.as_query() | changes)

    def narrowed(self, facet: str, value: str) -> str:
        if facet != "time_of_day":
            return self.here("overview", **{facet: value})
        since, until = PARTS_OF_DAY[value]
        return self.here("overview", since=f"{since:02}:00", until=f"{until:02}:00")

    def unfiltered(self, name: str) -> str:
        return self.here(name, **dict.fromkeys(Filters.model_fields))


@router.get("/overview", summary="Overview")
def overview(request: Request, viewed: Viewed) -> Response:
    query, form = _read_query(request, PeriodQuery)
    with viewed.records() as child:
        selection = child.select(query, *child.span(query))
        view, recorded = period_view(child, selection, query), child.recorded_span()
    return _page(
        request, "overview", query, form, [selection.history], view=view, recorded=recorded
    )


@router.get("/day", summary="Timeline of a day")
def day(request: Request, viewed: Viewed) -> Response:
    query, form = _read_query(request, DayQuery)
    with viewed.records() as child:
        date = date_of(child, query)
        selection = child.select(query, date, date)
        lines = day_lines(selection)
        summary, mapped = summarise(child, selection, query, lines), fragment_map(child, selection)
    values = {"view": day_view(selection, date), "summary": summary, "line": lines[0]}
    return _page(request, "day", query, form, [selection.history], mapped=mapped, **values)


@router.get("/compare", summary="Comparison of two periods")
def comparison(request: Request, viewed: Viewed) -> Response:
    query, form = _read_query(request, ComparisonQuery)
    with viewed.records() as child:
        result = compare(child, query)
        histories = [child.history(side.first, side.last) for side in (result.a, result.b)]
    values = {"comparison": result, "chart": comparison_chart(result)}
    return _page(request, "compare", query, form, histories, **values)


@report_router.get("/report", summary="Report", response_class=Response)
def report(request: Request, viewed: Viewed, query: Annotated[ReportQuery, Query()]) -> Response:
    """The whole view as one HTML file that needs no network, and prints well."""
    with viewed.records() as child:
        html = render_report(child, query)
    return download(request, viewed.wearer, "stillwatch-report.html", html, "text/html")


def _read_query(request: Request, kind: type[AnyQuery]) -> tuple[AnyQuery, Form]:
    """Read the URL. If a field is at fault, the form says so and keeps what was typed."""
    typed = {name: text for name, text in request.query_params.items() if text}
    try:
        return kind.model_validate(typed), Form()
    except ValidationError as error:
        form = Form(FormData(typed))
        for name, problem in problems(error).items():
            form.errors[name] = f"{words.FILTERS.get(name, name)}: {problem}"
        return kind(), form


def _page(
    request: Request,
    name: str,
    query: Filters,
    form: Form,
    histories: list[History],
    **values: object,
) -> Response:
    choices = {
        facet: _choices(facet, form[facet] or getattr(query, facet), histories)
        for facet in (*FACETS, "model")
    }
    if len(choices["model"]) <= 2 and not query.model:
        del choices["model"]
    values |= {**TEMPLATE_TOOLS, "query": query, "choices": choices, "links": Links(query)}
    return page(request, f"clinic/{name}.html", form=form, status=200, **values)


def _choices(facet: str, chosen: str | None, histories: list[History]) -> dict[str, str]:
    """Return a filter's options: what the data holds, and whatever is chosen now."""
    names: Iterable[str]
    if facet == "weekday":
        names = *WEEKDAY_SETS, *WEEKDAYS
    elif facet == "context":
        names = [str(each) for each in Context if each is not Context.NO_DATA]
    elif facet == "medication":
        names = "yes", "no"
    else:
        labels = (each.facets.get(facet, each.minutes.model) for each in histories)
        names = sorted({name for each in labels for name in each.present()})
    options = {name: words.value(facet, name) for name in [*names, *filter(None, [chosen])]}
    return {"": "The newest" if facet == "model" else "Any"} | options


def _link(name: str, query: Mapping[str, object]) -> str:
    given = {key: value for key, value in query.items() if value is not None}
    return f"{name}?{urlencode(given)}" if given else name
