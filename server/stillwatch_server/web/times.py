"""Stored times, as the API gives them and as a page says them."""

import datetime as dt

from stillwatch_bridge.zones import find_zone
from stillwatch_edge.store.roster import Wearer

Moment = dt.datetime


def moment(unix_s: int, child: Wearer | None = None) -> Moment:
    """Return a time on the child's clock, or else on the gateway's."""
    zone = find_zone(child.tz) if child else None
    return dt.datetime.fromtimestamp(unix_s, dt.UTC).astimezone(zone)


def day_and_time(at: Moment) -> str:
    return f"{at.day} {at:%b %Y, %H:%M}"


def ago(seconds: float) -> str:
    for unit, unit_s in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= unit_s:
            count = int(seconds // unit_s)
            return f"{count} {unit}{'s' * (count > 1)} ago"
    return "just now"
