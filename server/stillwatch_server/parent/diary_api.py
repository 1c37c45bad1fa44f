"""The diary and the training labels, as JSON and as tables."""

import datetime as dt
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Response, UploadFile
from pydantic import AfterValidator, AwareDatetime, BaseModel, Field

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.zones import find_zone
from stillwatch_edge.exporting import exported_labels
from stillwatch_edge.store import diaries
from stillwatch_edge.store.answers import Verdict
from stillwatch_models.diary import (
    DAY_TYPES,
    PLACES,
    Activity,
    DiarySlot,
    Dose,
    local_moment,
    short_name,
)
from stillwatch_models.records import Context
from stillwatch_server.parent import diary
from stillwatch_server.parent.diary_pages import export_table
from stillwatch_server.parent.prompt_api import Strict
from stillwatch_server.parent.times import DiaryDate
from stillwatch_server.web.access import OwnChild, ViewedChild
from stillwatch_server.web.guard import body_limit
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import ThisSite

router = APIRouter(prefix="/children/{child_id}", tags=["diary"])

Name = Annotated[str, AfterValidator(short_name)]
Place = Annotated[str, AfterValidator(partial(diary.typed_name, PLACES))]
DayType = Annotated[str, AfterValidator(partial(diary.typed_name, DAY_TYPES))]


class SlotLabel(Strict):
    start: AwareDatetime
    activity: Activity | None = None
    place: Place | None = None


class DiaryHalfHour(BaseModel):
    start: dt.datetime
    activity: Activity | None = Field(description="The parent's label, or else the detector's.")
    source: Literal["parent", "detector"] | None
    place: str | None


class DoseTaken(Strict):
    time: dt.time = Field(description="On the child's own clock, without an offset.")
    medicine: Name = Field(min_length=1)
    amount: Name = ""


class DiarySheet(BaseModel):
    date: dt.date
    day_type: str | None
    medicated: bool | None
    slots: list[DiaryHalfHour]
    doses: list[DoseTaken]


class DiaryChange(Strict):
    """What is left out stays as it is, and null clears it. `doses` replaces the day's doses."""

    day_type: DayType | None = None
    medicated: bool | None = None
    slots: list[SlotLabel] = Field([], max_length=50)
    doses: list[DoseTaken] = Field([], max_length=diary.MAX_DOSES_A_DAY)
    confirm: bool = Field(False, description="Accept the detector's guess for the other slots.")


class DiaryImported(BaseModel):
    slots: int
    doses: int


class TrainingLabel(BaseModel):
    source: Literal["answer", "diary"]
    start: dt.datetime
    end: dt.datetime
    context: Context | None
    detected_context: Context
    detected_risk: float | None
    activity: Activity | None
    verdict: Verdict | None
    note: str


router.get("/diary.csv", summary="Diary table", response_class=Response)(export_table)


@router.post("/diary", summary="Diary import")
@body_limit(diary.MAX_UPLOAD_BYTES)
def import_table(
    site: ThisSite,
    child: OwnChild,
    table: UploadFile,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> DiaryImported:
    """Import a diary table, as CSV or .xlsx. A table with a fault changes nothing."""
    read = diary.import_diary(site.store, child, table.file.read(), "The table", date_order)
    return DiaryImported(slots=len(read.slots), doses=len(read.doses))


@router.get("/diary/{date}", summary="Diary")
def get_day(site: ThisSite, child: ViewedChild, date: DiaryDate) -> DiarySheet:
    with site.store.read() as connection:
        sheet = diary.read_sheet(connection, child, date)
    return DiarySheet(
        **vars(sheet.day),
        slots=[_half_hour(each) for each in sheet.half_hours],
        doses=[
            DoseTaken(time=d.at.time(), medicine=d.medicine, amount=d.amount) for d in sheet.doses
        ],
    )


@router.patch("/diary/{date}", summary="Change the diary")
def patch_day(site: ThisSite, child: OwnChild, date: DiaryDate, change: DiaryChange) -> DiarySheet:
    with site.store.write() as connection:
        sheet = diary.read_sheet(connection, child, date)
        diaries.write_slots(connection, child.id, _changed_slots(sheet, change.slots))
        of_day = change.model_dump(include={"day_type", "medicated"}, exclude_unset=True)
        diary.describe_day(connection, child, replace(sheet.day, **of_day))
        if "doses" in change.model_fields_set:
            doses = [_dose(taken, date, find_zone(child.tz)) for taken in change.doses]
            diary.set_doses(connection, child, date, doses)
        if change.confirm:
            diary.confirm_guesses(connection, child, date, site.now_s)
    return get_day(site, child, date)


@router.get("/labels", summary="Training labels")
def list_labels(site: ThisSite, child: ViewedChild, paging: Paging) -> Page[TrainingLabel]:
    """List each answered episode and each labelled half hour, oldest first."""
    with site.store.read() as connection:
        return paging.of(TrainingLabel(**label) for label in exported_labels(connection, [child]))


def _half_hour(each: diary.HalfHour) -> DiaryHalfHour:
    return DiaryHalfHour(
        start=each.said.start,
        activity=each.activity,
        source="parent" if each.said.activity else "detector" if each.guess else None,
        place=each.said.place,
    )


def _changed_slots(sheet: diary.Sheet, labels: list[SlotLabel]) -> list[DiarySlot]:
    known, changed = {each.said.start: each.said for each in sheet.half_hours}, {}
    for label in labels:
        if label.start not in known:
            raise BadInput(
                f"`slots`: no half hour of {sheet.day.date} starts at {label.start.isoformat()}. "
                "Use a `start` from the day's diary."
            )
        given = label.model_dump(exclude={"start"}, exclude_unset=True)
        changed[label.start] = known[label.start] = replace(known[label.start], **given)
    return list(changed.values())


def _dose(taken: DoseTaken, date: dt.date, zone: dt.tzinfo) -> Dose:
    if taken.time.tzinfo or not taken.medicine:
        raise BadInput("`doses`: give each a medicine, and a time without an offset, as 07:30.")
    return Dose(local_moment(date, taken.time, zone), taken.medicine, taken.amount)
