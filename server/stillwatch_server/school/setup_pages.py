"""Starting a screening, recording consent, choosing its staff, and erasing it."""

import datetime as dt
from collections.abc import Sequence

from fastapi import APIRouter, Request, Response

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables.text import quoted
from stillwatch_bridge.zones import find_zone
from stillwatch_edge import erasing
from stillwatch_edge.store.access_log import log_access
from stillwatch_edge.store.enrolment import consent_text, plain_name
from stillwatch_models.classroom.roster import Pupil, read_roster
from stillwatch_models.classroom.timetable import YEARS, Timetable, read_timetable
from stillwatch_server.school import collected, lending, screenings
from stillwatch_server.school.access import OwnMember, OwnScreening, Staff, members_of, step_page
from stillwatch_server.web.access import SignedIn
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.guard import body_limit
from stillwatch_server.web.pages import page, redirect
from stillwatch_server.web.site import Site, ThisSite

DAY_CHOICES = {"1": "One morning", "2": "Two mornings", "3": "Three mornings"}
# A page has up to three fields a child, and a posted form at most 1,000.
MAX_CHILDREN = 300
_TABLES_BYTES = 10_000_000
_MAX_DATES = 20
_SATURDAY = 5

router = APIRouter()


@router.get("/screenings")
def list_page(request: Request, site: ThisSite, account: Staff) -> Response:
    with site.store.read() as connection:
        own = screenings.screenings_of(connection, account)
    return page(request, "school/list.html", screenings=own)


@router.get("/screenings/new")
def new_page(request: Request, _: Staff) -> Response:
    return page(request, "school/new.html", day_choices=DAY_CHOICES)


@router.post("/screenings/new")
@body_limit(_TABLES_BYTES)
def new_form(request: Request, site: ThisSite, account: Staff, form: PostedForm) -> Response:
    title = form.read("title", lambda typed: plain_name("screening", typed))
    zone = form.read("tz", find_zone)
    roster: list[Pupil] = []
    with form.checking("roster"):
        roster = read_roster(*_table(form, "roster"))
        if len(roster) > MAX_CHILDREN:
            raise BadInput(f"A screening takes up to {MAX_CHILDREN} children. Split the roster.")
    timetable = _timetable(form, roster)
    if title and zone and timetable and not form.errors:
        with form.checking("roster"), site.store.write() as connection:
            is_live = form["devices"] != "loggers"
            screening = screenings.add_screening(
                connection, title, str(zone), timetable, roster, by=account, is_live=is_live
            )
            log_access(connection, account.name, "changed", f"Began screening {screening.id}")
            return redirect(screening.path, f"{len(roster)} children imported.")
    return page(request, "school/new.html", form=form, day_choices=DAY_CHOICES)


@router.get("/screenings/{screening_id}")
def consent_page(request: Request, screening: OwnScreening) -> Response:
    return step_page(request, screening, "consent")


@router.post("/screenings/{screening_id}/consent")
def consent_form(
    request: Request, site: ThisSite, account: SignedIn, screening: OwnScreening, form: PostedForm
) -> Response:
    """Change only what was changed on the page, so that an old page undoes no withdrawal."""
    ticked, shown, absent = (set(form.all(name)) for name in ("consent", "had_consent", "absent"))
    with form.checking("note"), site.store.write() as connection:
        for member in screenings.members(connection, screening):
            screenings.change_pupil(connection, member, absent=str(member.id) in absent)
            gives = str(member.id) in ticked
            if gives != (str(member.id) in shown) and gives != member.has_consent:
                text = f"{_consent_note(form)} (recorded by {account.name})" if gives else None
                screenings.set_consent(connection, member, text)
                what = "Gave consent" if gives else "Withdrew consent"
                log_access(connection, account.name, "changed", what, member.id)
        return redirect(f"{screening.path}/devices", "Consent and absences are saved.")
    return step_page(request, screening, "consent", form)


@router.get("/screenings/{screening_id}/settings")
def settings_page(request: Request, site: ThisSite, screening: OwnScreening) -> Response:
    return _settings(request, site, screening)


@router.post("/screenings/{screening_id}/staff")
def staff_form(
    request: Request, site: ThisSite, account: SignedIn, screening: OwnScreening, form: PostedForm
) -> Response:
    with form.checking("staff"), site.store.write() as connection:
        screenings.set_staff(connection, screening, form.all("staff"))
        log_access(connection, account.name, "changed", f"The staff of screening {screening.id}")
        return redirect("/screenings", "The staff is saved.")
    return _settings(request, site, screening, form)


@router.post("/screenings/{screening_id}/timetable")
@body_limit(_TABLES_BYTES)
def timetable_form(
    request: Request, site: ThisSite, screening: OwnScreening, form: PostedForm
) -> Response:
    everyone = members_of(site, screening)
    if not (timetable := _timetable(form, [member.pupil for member in everyone])):
        return _settings(request, site, screening, form)
    with site.store.write() as connection:
        screenings.change_timetable(connection, screening, timetable)
        for member in everyone:
            collected.count_again(connection, member)
    return redirect(screening.path, "The timetable is replaced. Upload any logger files again.")


@router.post("/screenings/{screening_id}/pupils/{pupil_id}/erase")
def erase_child_form(
    site: ThisSite, account: SignedIn, screening: OwnScreening, member: OwnMember, form: PostedForm
) -> Response:
    if not form["sure"]:
        raise BadInput("Nothing was erased. Tick the box to confirm.")
    erasing.erase(site.store, member.wearer, account.name)
    return redirect(screening.path, "The child is deleted. The last traces are being cleared.")


@router.post("/screenings/{screening_id}/erase")
def erase_form(
    request: Request, site: ThisSite, account: SignedIn, screening: OwnScreening, form: PostedForm
) -> Response:
    if form["title"].strip().casefold() != screening.title.casefold():
        form.errors["title"] = "To erase, type the screening's name as it stands at the top."
        return _settings(request, site, screening, form)
    for member in members_of(site, screening):
        erasing.erase(site.store, member.wearer, account.name)
    with site.store.write() as connection:
        screenings.delete_screening(connection, screening)
    return redirect("/screenings", "The screening is deleted. The last traces are being cleared.")


def _settings(
    request: Request, site: Site, screening: screenings.Screening, form: Form | None = None
) -> Response:
    with site.store.read() as connection:
        people = screenings.possible_staff(connection)
        staff = screenings.staff_ids(connection, screening)
    return step_page(
        request, screening, "settings", form, people=people, staff=staff, day_choices=DAY_CHOICES
    )


def _table(form: Form, name: str) -> tuple[bytes, str]:
    if not (upload := form.file(name)):
        raise BadInput(f"Choose the {name}, as a CSV or .xlsx file.")
    return upload.file.read(), upload.filename or name


def _timetable(form: Form, roster: Sequence[Pupil]) -> Timetable | None:
    first, timetable = form.read("date", _date), None
    with form.checking("timetable"):
        read = read_timetable(*_table(form, "timetable"))
        if first:
            dated = read.dated(_school_days(first, form["days"]))
            if len(dated.dates) > _MAX_DATES:
                raise BadInput(f"{read.name} has over {_MAX_DATES} dates. Keep the screened ones.")
            for group in dict.fromkeys(pupil.group for pupil in roster):
                dated.of_class(group)
            lending.refuse_shared_devices(roster, dated)
            timetable = dated
    return timetable


def _date(typed: str) -> dt.date:
    try:
        date = dt.date.fromisoformat(typed.strip())
    except ValueError:
        date = dt.date.min
    if date.year not in YEARS:
        raise BadInput(f"{quoted(typed)} is not a date. Write it as 2026-03-14.")
    return date


def _school_days(first: dt.date, how_many: str) -> list[dt.date]:
    later = (first + dt.timedelta(days=days) for days in range(1, 7))
    days = [first, *(day for day in later if day.weekday() < _SATURDAY)]
    return days[: int(how_many) if how_many in DAY_CHOICES else 1]


def _consent_note(form: Form) -> str:
    if not form["note"].strip():
        raise BadInput("Say how the guardians agreed, such as: signed form, 2 March.")
    return consent_text(form["note"])
