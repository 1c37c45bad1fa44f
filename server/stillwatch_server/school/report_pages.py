"""A screening's results, as pages, as files and through the API."""

import datetime as dt
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel

from stillwatch_models.classroom.results import child_record
from stillwatch_server.school import board, reports
from stillwatch_server.school.access import (
    OwnMember,
    OwnScreening,
    Staff,
    log_for,
    members_of,
    step_page,
)
from stillwatch_server.school.collected import report_of
from stillwatch_server.school.screenings import Member, screenings_of
from stillwatch_server.web.access import SignedIn
from stillwatch_server.web.pages import download
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import ThisSite

_WHAT = "School screening"

router, api = APIRouter(), APIRouter(tags=["screenings"])


class Listed(BaseModel):
    id: int
    title: str
    tz: str
    dates: list[dt.date]


def _report(site: ThisSite, screening: OwnScreening, pseudonyms: bool = False) -> reports.Report:
    return report_of(site.store, screening, pseudonyms=pseudonyms)


OwnReport = Annotated[reports.Report, Depends(_report)]


@router.get("/screenings/{screening_id}/report")
def report_page(
    request: Request,
    site: ThisSite,
    account: SignedIn,
    screening: OwnScreening,
    report: OwnReport,
) -> Response:
    everyone = members_of(site, screening)
    log_for(site, account, "viewed", _WHAT, everyone)
    query = "?pseudonyms=true" * report.has_pseudonyms
    links = {
        _called(each, report): f"{screening.path}/pupils/{each.id}{query}" for each in everyone
    }
    values: dict[str, Any] = report.values()
    return step_page(request, screening, "report", links=links, query=query, **values)


@router.get("/screenings/{screening_id}/report.html")
@router.get("/screenings/{screening_id}/report.csv")
def report_file(
    request: Request,
    site: ThisSite,
    account: SignedIn,
    screening: OwnScreening,
    report: OwnReport,
) -> Response:
    log_for(site, account, "exported", _WHAT, members_of(site, screening))
    kind = request.url.path.rpartition(".")[2]
    content = reports.as_csv(report) if kind == "csv" else reports.class_file(report)
    return download(request, None, f"screening-{screening.id}.{kind}", content, f"text/{kind}")


@router.get("/screenings/{screening_id}/pupils/{pupil_id}")
def child_page(
    request: Request,
    site: ThisSite,
    account: SignedIn,
    screening: OwnScreening,
    member: OwnMember,
    report: OwnReport,
) -> Response:
    name = _called(member, report)
    log_for(site, account, "viewed", _WHAT, [member])
    result, among = next(pair for pair in report.children() if pair[0].pupil.name == name)
    values: dict[str, Any] = report.values() | {"result": result, "among": among, "member": member}
    return step_page(request, screening, "pupil", **values)


@api.get("/screenings")
def list_screenings(site: ThisSite, account: Staff, paging: Paging) -> Page[Listed]:
    """List the screenings whose staff you are on."""
    with site.store.read() as connection:
        return paging.of(
            Listed(id=each.id, title=each.title, tz=each.tz, dates=each.timetable.dates)
            for each in screenings_of(connection, account)
        )


@api.get("/screenings/{screening_id}/board")
def live_board(site: ThisSite, screening: OwnScreening, paging: Paging) -> Page[board.Seat]:
    """Say who is sending, and whose band is off."""
    with site.store.read() as connection:
        return paging.of(board.seats(connection, screening, site.now_s))


@api.get("/screenings/{screening_id}/results")
def screening_results(
    site: ThisSite,
    account: SignedIn,
    screening: OwnScreening,
    paging: Paging,
    report: OwnReport,
) -> Page[dict[str, Any]]:
    """Give each child's result, as `stillwatch screen --json` prints it."""
    log_for(site, account, "viewed", _WHAT, members_of(site, screening))
    return paging.of(child_record(*pair, report.model) for pair in report.children())


def _called(member: Member, report: reports.Report) -> str:
    return member.pseudonym if report.has_pseudonyms else member.pupil.name
