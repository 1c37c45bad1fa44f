"""Checks of what the database holds."""

import sys
from pathlib import Path

from rich.filesize import decimal as size
from sqlalchemy import Connection, func, select

from stillwatch_edge import installed
from stillwatch_edge.doctor.findings import (
    DAY_S,
    Case,
    Findings,
    duration,
    failure,
    listed,
    ok,
    warning,
)
from stillwatch_edge.intake.sequencer import FUTURE_TOLERANCE_S
from stillwatch_edge.mqtt.broker_storage import BrokerStorage
from stillwatch_edge.retention import Space
from stillwatch_edge.store.bluetooth import LinkState, link_statuses
from stillwatch_edge.store.erasure import erasure_count
from stillwatch_edge.store.facts import get_fact
from stillwatch_edge.store.schema import frames, incidents
from stillwatch_edge.uplink.status import uplink_status
from stillwatch_edge.vitals import REFUSALS, device_state, last_heard
from stillwatch_models.scoring import load_models

# Both are measured on simulated wearers, indexes included.
_FRAME_OVERHEAD_BYTES = 180
_RECORD_BYTES_PER_DAY = 400_000
_FULL_BYTES = 100e6
_FULL_SOON_DAYS = 30
_UPLINK_BEHIND_S = 3600
_ADAPTERS = Path("/sys/class/bluetooth")


def disk(case: Case, connection: Connection) -> Findings:
    space = Space.measure(connection, case.folder, case.settings)
    state = f"{size(space.free_bytes)} is free, and the database uses {size(space.used_bytes)}."
    remedy = "Free some space, or move the data folder to a larger disk."
    worn = sum(case.now_s - (at_s or 0) < DAY_S for at_s in last_heard(connection).values())
    spare_bytes = space.free_bytes + space.file_bytes - space.used_bytes
    raw_rate, raw_days = _raw_bytes_per_day(connection, case.now_s), case.settings.raw_days
    if space.free_bytes < _FULL_BYTES:
        yield failure(f"The disk is full, or nearly. {state}", remedy)
    elif worn:
        # Raw frames give way, so it is the records that fill a disk.
        days = spare_bytes / (worn * _RECORD_BYTES_PER_DAY)
        state += f" At this rate, records fill the disk in {duration(days * DAY_S)}."
        yield warning(state, remedy) if days < _FULL_SOON_DAYS else ok(state)
    else:
        yield ok(state)
    if space.is_over or raw_rate * raw_days > space.limit_bytes:
        yield warning(
            f"The database may use {size(space.limit_bytes)}, and raw frames take "
            f"{size(round(raw_rate))} a day, so they go sooner than after {raw_days:g} days.",
            "Lower `raw_days`, raise `max_store_gb`, or use a larger disk.",
        )


def _raw_bytes_per_day(connection: Connection, now_s: int) -> float:
    """Estimate by the ids, since counting a school's frames takes minutes."""
    today = select(frames.c.id, frames.c.received_s).where(frames.c.received_s > now_s - DAY_S)
    first = connection.execute(today.order_by("received_s", "id").limit(1)).first()
    if first is None:
        return 0
    sizes = select(frames.c.id, func.length(frames.c.payload).label("size"))
    newest = connection.execute(sizes.order_by(frames.c.id.desc()).limit(200)).all()
    frame_bytes = sum(row.size for row in newest) / len(newest) + _FRAME_OVERHEAD_BYTES
    days = max(now_s - first.received_s, 3600) / DAY_S
    return float((newest[0].id - first.id + 1) * frame_bytes / days)


def clock(case: Case, connection: Connection) -> Findings:
    ahead_s = (connection.scalar(select(func.max(frames.c.received_s))) or 0) - case.now_s
    if ahead_s > FUTURE_TOLERANCE_S:
        cause = f"The clock has gone back by {duration(ahead_s)} since a frame arrived."
        yield warning(cause, "If it is wrong now, set it: frames are refused until then.")


def models(case: Case, connection: Connection) -> Findings:
    load_models()
    in_use = [each for each in installed.history(connection) if not each.rolled_back]
    problems = [damage for each in in_use if (damage := installed.damage(case.folder, each))]
    for problem in problems:
        remedy = "Install it again, or run `stillwatch models rollback`."
        yield failure(f"An installed model is damaged, and is passed over. {problem}", remedy)
    if not problems:
        yield ok(f"The shipped models load, and so do those installed: {len(in_use)}.")


def devices(case: Case, connection: Connection) -> Findings:
    heard = last_heard(connection)
    states = {name: device_state(at_s, case.now_s) for name, at_s in sorted(heard.items())}
    silent = [
        f"{name} ({duration(case.now_s - (heard[name] or 0))})"
        for name, state in states.items()
        if state == "silent"
    ]
    unheard = [name for name, state in states.items() if state == "never_heard"]
    streaming = len(states) - len(silent) - len(unheard)
    yield ok(f"Devices that are streaming: {streaming} of {len(states)}.")
    if silent:
        remedy = "See that each is charged, worn and in range, and that the gateway runs."
        yield warning(f"Silent: {listed(silent)}.", remedy)
    if unheard:
        yield warning(f"Never heard: {listed(unheard)}.", "Check each one's address and login.")
    for reason, remedy in REFUSALS.items():
        counts = select(*incidents.c["device", "count"]).filter_by(reason=reason)
        rows = connection.execute(counts.order_by(incidents.c["count"].desc())).all()
        if who := [f"{device or 'unknown devices'} ({count:,})" for device, count in rows]:
            cause = f"Frames ever refused as {reason}: {listed(who)}."
            yield warning(cause, f"If the count still rises, {remedy}.")


def bluetooth(case: Case, connection: Connection) -> Findings:
    links = link_statuses(connection).values()
    if not links:
        return
    adapter = case.settings.bluetooth_adapter or "hci*"
    unavailable = [each for each in links if each.state == LinkState.UNAVAILABLE]
    if case.is_serving and unavailable:
        yield failure("The gateway cannot use Bluetooth.", unavailable[0].problem or "")
    elif case.is_serving:
        streaming = sum(each.state == LinkState.STREAMING for each in links)
        yield ok(f"Bluetooth links that are up: {streaming} of {len(links)}.")
        for link in (each for each in links if each.problem):
            yield warning(f"{link.device}: {link.problem}", "Look for it with `stillwatch scan`.")
    elif sys.platform == "linux" and not any(_ADAPTERS.glob(Path(adapter).name)):
        cause = "Devices are paired by Bluetooth, but the adapter is missing."
        yield failure(cause, "Plug one in, or correct `bluetooth_adapter`.")
    if len(links) > case.settings.bluetooth_max_links:
        cause = f"{len(links)} devices are paired, which is more than can be linked at once."
        yield warning(cause, "Raise `bluetooth_max_links`, if the adapter can take more.")


def uplink(case: Case, connection: Connection) -> Findings:
    if status := uplink_status(connection):
        waited_s = case.now_s - (status.oldest_s or case.now_s)
        state = f"Entries that wait for the hub: {status.depth:,}, for {duration(waited_s)}."
        if status.problem or waited_s > _UPLINK_BEHIND_S:
            yield warning(state, status.problem or "See that the gateway runs, and is online.")
        else:
            yield ok(state)


def erasure(case: Case, connection: Connection) -> Findings:
    erased = erasure_count(connection)
    is_scrubbed = erased == int(get_fact(connection, "erasures_scrubbed") or 0)
    if is_scrubbed and BrokerStorage(case.folder.broker).is_clean_of(erased):
        yield ok("No erasure is pending.")
    else:
        yield warning(
            "Traces of an erased child are still on the disk.",
            "Let `stillwatch serve` run, with free space of twice the database's size.",
        )
