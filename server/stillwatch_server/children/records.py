"""A child's records, as `stillwatch export --json` prints them."""

import datetime as dt
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store import schema
from stillwatch_edge.store.fragment_schema import fragments
from stillwatch_edge.store.records import day_of, fragment_of, minute_of, prompt_of, slot_of
from stillwatch_server.web.access import ViewedChild
from stillwatch_server.web.paging import Page, Paging
from stillwatch_server.web.site import ThisSite

_KINDS = {
    "minute": (schema.minutes, minute_of),
    "slot": (schema.slots, slot_of),
    "day": (schema.days, day_of),
    "prompt": (schema.prompts, prompt_of),
    "fragment": (fragments, fragment_of),
}

api = APIRouter(tags=["records"])


@api.get("/children/{child_id}/records", summary="Records")
def list_records(
    site: ThisSite,
    child: ViewedChild,
    paging: Paging,
    kind: Annotated[
        Literal["minute", "slot", "day", "prompt", "fragment"], Query(alias="type")
    ] = "day",
    first: Annotated[dt.date | None, Query(description="The first local date.")] = None,
    last: Annotated[dt.date | None, Query(description="The last local date.")] = None,
) -> Page[dict[str, Any]]:
    """List one type of record in time order, as the detector made it, before any correction."""
    first, last = first or dt.date.min, last or dt.date.max
    if first > last:
        raise BadInput("`first` is after `last`. Swap them.")
    table, record_of = _KINDS[kind]
    query = table.select().filter_by(wearer_id=child.id).where(table.c.date.between(first, last))
    query = query.order_by(*table.primary_key).offset(paging.offset).limit(paging.limit + 1)
    with site.store.read() as connection:
        return paging.from_offset([record_of(row).as_dict() for row in connection.execute(query)])
