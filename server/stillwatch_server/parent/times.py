"""A child's own clock, and the times that a request may name."""

import datetime as dt
from typing import Annotated

from fastapi import Path

from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store.roster import Wearer
from stillwatch_models.records import record_time
from stillwatch_server.web.site import Site

PromptId = Annotated[int, Path(ge=0, lt=2**40, description="The prompt's time, in Unix seconds.")]
DiaryDate = Annotated[dt.date, Path(gt=dt.date(1900, 1, 1), lt=dt.date(2200, 1, 1))]


def local(child: Wearer, unix_s: int) -> dt.datetime:
    return record_time(unix_s, find_zone(child.tz))


def today(site: Site, child: Wearer) -> dt.date:
    return local(child, site.now_s).date()


def end_of_day_s(child: Wearer, now_s: int) -> int:
    tomorrow = local(child, now_s).date() + dt.timedelta(days=1)
    return int(dt.datetime.combine(tomorrow, dt.time(), find_zone(child.tz)).timestamp())
