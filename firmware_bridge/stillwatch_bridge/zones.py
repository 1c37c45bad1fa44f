"""Time zones by name, and times as a wearer's clock shows them."""

import difflib
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from stillwatch_bridge.errors import BadInput

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def find_zone(zone: str | tzinfo) -> tzinfo:
    """Return the IANA time zone of that name, in any letter case."""
    if isinstance(zone, tzinfo):
        return zone
    try:
        return ZoneInfo(zone)
    # zoneinfo imports each part of the name as a package, which can fail in these ways too.
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError, RecursionError):
        names = {name.lower(): name for name in available_timezones()}
    typed = zone.strip().lower().replace(" ", "_")
    if typed in names:
        return ZoneInfo(names[typed])
    close = [name for name in sorted(names) if name.endswith(f"/{typed}")]
    close += difflib.get_close_matches(typed, names, n=1)
    example = names[close[0]] if close else "America/Chicago"
    raise BadInput(f"{zone[:60]!r} is not a time zone. Give an IANA name such as {example}.")


def local_time(t_ns: int, zone: tzinfo) -> datetime:
    """Return a Unix time as the zone's clock shows it, to the microsecond."""
    return (_EPOCH + timedelta(microseconds=t_ns // 1000)).astimezone(zone)


def unix_ns(moment: datetime) -> int:
    """Return the Unix time of a moment that has a zone or an offset."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000
