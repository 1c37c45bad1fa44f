"""The diary's pages. Each button saves at once, and none needs a script."""

import datetime as dt
from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection, func, select

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import parse_clock
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store import diaries, label_schema, labelled, schema
from stillwatch_edge.store.answers import read_prompts
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.diary import (
    DAY_TYPES,
    PLACES,
    DiaryDay,
    DiarySlot,
    Dose,
    local_moment,
)
from stillwatch_server.parent import diary, times, words
from stillwatch_server.parent.answering import read_activity
from stillwatch_server.parent.times import DiaryDate
from stillwatch_server.web.access import OwnChild
from stillwatch_server.web.forms import Form, PostedForm
from stillwatch_server.web.guard import body_limit
from stillwatch_server.web.pages import download, page, redirect
from stillwatch_server.web.site import Site, ThisSite

router = APIRouter(prefix="/children/{child_id}/diary")

_ONE_DAY = dt.timedelta(days=1)


@router.get("", summary="Diary")
def go_to_day(
    site: ThisSite, child: OwnChild, date: Annotated[dt.date | None, Query()] = None
) -> Response:
    return redirect(f"/children/{child.id}/diary/{date or times.today(site, child)}")


@router.get("/table", summary="Diary")
def table_page(request: Request, child: OwnChild) -> Response:
    return page(request, "parent/diary_table.html")


@router.post("/table", summary="Diary import")
@body_limit(diary.MAX_UPLOAD_BYTES)
def import_table(request: Request, site: ThisSite, child: OwnChild, form: PostedForm) -> Response:
    with form.checking("table"):
        if (upload := form.file("table")) is None:
            raise BadInput("Choose a CSV or .xlsx file to import.")
        name, order = (upload.filename or "")[:80], form["date_order"] or None
        read = diary.import_diary(site.store, child, upload.file.read(), name, order)
        last = max((start.date() for start in read.slots), default=times.today(site, child))
        return _back(
            child, last, f"Imported. Half hours: {len(read.slots)}. Doses: {len(read.doses)}."
        )
    return page(request, "parent/diary_table.html", form=form)


@router.get("/diary.csv", summary="Diary")
def export_table(request: Request, site: ThisSite, child: OwnChild) -> Response:
    with site.store.read() as connection:
        table = diary.diary_csv(connection, child)
    return download(request, child, "diary.csv", table, "text/csv")


@router.get("/labels.csv", summary="Diary")
def export_labels(request: Request, site: ThisSite, child: OwnChild) -> Response:
    with site.store.read() as connection:
        table = diary.labels_csv(connection, child)
    return download(request, child, "labels.csv", table, "text/csv")


@router.get("/{date}", summary="Diary")
def day_page(request: Request, site: ThisSite, child: OwnChild, date: DiaryDate) -> Response:
    return _day_page(request, site, child, date, Form())


@router.post("/{date}/slots", summary="Diary")
def label_slots(
    request: Request, site: ThisSite, child: OwnChild, date: DiaryDate, form: PostedForm
) -> Response:
    activity = form.read("activity", read_activity)
    place = form.read("place", partial(diary.typed_name, PLACES))
    if not (activity or place or form.has("undo") or form.errors):
        form.errors["place"] = "Type a place, or choose an activity."
    with form.checking("slot"), site.store.write() as connection:
        chosen = _ticked(diary.read_sheet(connection, child, date), form)
        if not form.errors:
            changed = [
                DiarySlot(slot.start)
                if form.has("undo")
                else replace(slot, activity=activity or slot.activity, place=place or slot.place)
                for slot in chosen
            ]
            diaries.write_slots(connection, child.id, changed)
    if form.errors:
        return _day_page(request, site, child, date, form)
    return _back(child, date, "Saved.", "#field-slot")


@router.post("/{date}/confirm", summary="Diary")
def confirm(site: ThisSite, child: OwnChild, date: DiaryDate) -> Response:
    with site.store.write() as connection:
        diary.confirm_guesses(connection, child, date, site.now_s)
    return _back(child, date, "Thank you. The day is checked.")


@router.post("/{date}/day", summary="Diary")
def describe_day(
    request: Request, site: ThisSite, child: OwnChild, date: DiaryDate, form: PostedForm
) -> Response:
    day_type = form.read("day_type", partial(diary.typed_name, DAY_TYPES))
    if form.errors:
        return _day_page(request, site, child, date, form)
    medicated = {"yes": True, "no": False}.get(form["medicated"])
    with site.store.write() as connection:
        diary.describe_day(connection, child, DiaryDay(date, day_type, medicated))
    return _back(child, date, "Saved.")


@router.post("/{date}/doses", summary="Doses")
def change_doses(
    request: Request, site: ThisSite, child: OwnChild, date: DiaryDate, form: PostedForm
) -> Response:
    with form.checking("medicine"), site.store.write() as connection:
        doses = diaries.read_doses(connection, child.id, date, date)
        if form.has("remove"):
            doses = [dose for dose in doses if dose_key(dose) != form["remove"]]
        elif form.has("repeat"):
            zone, earlier = find_zone(child.tz), _earlier_doses(connection, child, date)
            doses += [replace(d, at=local_moment(date, d.at.time(), zone)) for d in earlier]
        else:
            doses += _read_dose(form, child, date)
        diary.set_doses(connection, child, date, doses)
    if form.errors:
        return _day_page(request, site, child, date, form)
    return _back(child, date, "Saved.", "#medication")


def dose_key(dose: Dose) -> str:
    return f"{int(dose.at.timestamp())} {dose.medicine}"


def _ticked(sheet: diary.Sheet, form: Form) -> list[DiarySlot]:
    ticked = set(form.all("slot"))
    places = [n for n, each in enumerate(sheet.half_hours) if str(each.start_s) in ticked]
    if not places:
        raise BadInput("Tick one or more half hours first.")
    chosen = range(places[0], places[-1] + 1) if form.has("between") else places
    return [sheet.half_hours[n].said for n in chosen]


def _read_dose(form: Form, child: Wearer, date: dt.date) -> list[Dose]:
    medicine, amount = (
        form.read(name, partial(diary.typed_name, {})) for name in ("medicine", "amount")
    )
    if not medicine:
        form.errors.setdefault("medicine", "Give the medicine's name.")
    if (clock := parse_clock(form["dose_time"][:40])) is None:
        form.errors["dose_time"] = "Give the time of the dose, such as 07:30."
    if form.errors or medicine is None or clock is None:
        return []
    return [Dose(local_moment(date, clock, find_zone(child.tz)), medicine, amount or "")]


def _earlier_doses(connection: Connection, child: Wearer, date: dt.date) -> list[Dose]:
    """Return the doses of the latest day before this one that had any."""
    dates = label_schema.doses.c.date
    latest = select(func.max(dates)).filter_by(wearer_id=child.id).where(dates < date)
    found = connection.scalar(latest)
    return diaries.read_doses(connection, child.id, found, found) if found else []


def _day_page(request: Request, site: Site, child: Wearer, date: dt.date, form: Form) -> Response:
    with site.store.read() as connection:
        sheet = diary.read_sheet(connection, child, date)
        totals = labelled.rows_between(connection, labelled.days, child.id, date, date)
        newest = select(func.max(schema.days.c.date)).filter_by(wearer_id=child.id)
        return page(
            request,
            "parent/diary.html",
            form=form,
            date=date,
            today=times.today(site, child),
            neighbours=(date - _ONE_DAY, date + _ONE_DAY),
            newest_date=connection.scalar(newest),
            sheet=sheet,
            totals=next(iter(totals), None),
            unconfirmed=sheet.unconfirmed(site.now_s),
            prompts=read_prompts(connection, child.id, date, date),
            earlier_doses=_earlier_doses(connection, child, date),
            words=words,
            day_types=DAY_TYPES,
            places=PLACES,
            dose_key=dose_key,
        )


def _back(child: Wearer, date: dt.date, notice: str, anchor: str = "") -> Response:
    return redirect(f"/children/{child.id}/diary/{date}{anchor}", notice)
