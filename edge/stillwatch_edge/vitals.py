"""What both the metrics and `doctor` ask about a gateway."""

from contextlib import suppress

from sqlalchemy import Connection, select

from stillwatch_edge.folder import DataFolder
from stillwatch_edge.store.schema import assignments, devices, wearers

# Longer than a watch's batches or a walk out of range usually last.
SILENT_AFTER_S = 600
# Why a frame is refused, and the remedy.
REFUSALS = {
    "unknown_device": "enrol the device, or correct its topic",
    "no_consent": "switch the device off, or record consent again",
    "malformed": "compare what the device sends with docs/mqtt.md",
    "not_a_number": "check the device's sensor",
    "oversized": "make the device send shorter frames",
    "future_dated": "set the device's clock, or this computer's",
    "clock_not_set": "set the device's clock",
}


def last_heard(connection: Connection) -> dict[str, int | None]:
    """Return when each device that a consenting wearer has now last sent a frame, if ever."""
    later = assignments.alias()
    handed_on = select(later.c.device).where(
        later.c.device == assignments.c.device, later.c.from_ns > assignments.c.from_ns
    )
    worn = select(devices.c.name, devices.c.heard_s).select_from(
        devices.join(assignments).join(wearers)
    )
    rows = connection.execute(worn.where(wearers.c.withdrawn_s.is_(None), ~handed_on.exists()))
    return {row.name: row.heard_s for row in rows}


def device_state(heard_s: int | None, now_s: int) -> str:
    if heard_s is None:
        return "never_heard"
    return "silent" if now_s - heard_s > SILENT_AFTER_S else "streaming"


def last_backup_s(folder: DataFolder) -> float | None:
    with suppress(OSError):
        return folder.last_backup.stat().st_mtime
    return None
