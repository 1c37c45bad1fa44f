"""A simulated class, whose morning streams through the real broker on a fast clock."""

import asyncio
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import numpy as np
from sqlalchemy import func, select

from stillwatch_bridge.samples import Samples, regular_times
from stillwatch_bridge.zones import unix_ns
from stillwatch_edge.mqtt.publisher import Publisher
from stillwatch_edge.service import Service
from stillwatch_edge.store import schema
from stillwatch_edge.store.accounts import Role, add_account
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.enrolment import Credentials
from stillwatch_models.classroom.roster import Pupil
from stillwatch_models.classroom.timetable import kam_timetable
from stillwatch_models.simulate import simulate
from stillwatch_server.demo.devices import connect_devices
from stillwatch_server.school.lending import hand_out
from stillwatch_server.school.screenings import Screening, add_screening, members
from stillwatch_server.web.logins import guest_link

_MINUTES_PER_SECOND = 5
_TIMETABLE = kam_timetable()
_RATE_HZ = 32
_POLL_S, _MOST_POLLS = 0.05, 600
# By their numbers on the roster.
_UP_AND_ABOUT, _BAND_OFF, _ABSENT, _NO_CONSENT = (4, 11, 19), 8, 15, 22
_BAND_OFF_FROM = 9 * 60 + 35
# The share of samples at which a hand strikes something.
_JOLTS, _JOLT_SIZE = {"restless": 0.02, "walking": 0.02, "running": 0.08}, 2.4


@dataclass(frozen=True)
class SimulatedPupil:
    number: int

    def pupil(self) -> Pupil:
        return Pupil(
            f"Simulated pupil {self.number:02}",
            "2A",
            consent="" if self.number == _NO_CONSENT else "simulated; this child does not exist",
            is_absent=self.number == _ABSENT,
            device=f"band-{self.number:02}",
        )

    def minute(self, start: datetime) -> Samples:
        at = start.hour * 60 + start.minute
        rng = np.random.default_rng([self.number, at])
        activity = self._activity(at, rng)
        xyz = simulate(activity, 60, _RATE_HZ, rng)
        xyz[rng.random(len(xyz)) < _JOLTS.get(activity, 0)] *= _JOLT_SIZE
        return Samples(regular_times(unix_ns(start), len(xyz), _RATE_HZ), xyz, _RATE_HZ)

    def _activity(self, at: int, rng: np.random.Generator) -> str:
        if self.number == _BAND_OFF and at >= _BAND_OFF_FROM:
            return "off_wrist"
        if not any(each.is_lesson and each.start <= at < each.end for each in _TIMETABLE.periods):
            shares = [0.1, 0.1, 0.45, 0.35]
        elif self.number in _UP_AND_ABOUT:
            shares = [0.3, 0.48, 0.12, 0.1]
        else:
            fidgeting = 0.1 + 0.03 * (self.number % 7)
            shares = [0.94 - fidgeting, fidgeting, 0.05, 0.01]
        return str(rng.choice(["calm", "restless", "walking", "running"], p=shares))


CLASS = tuple(map(SimulatedPupil, range(1, 25)))


class SchoolDemo:
    """Yesterday morning. The gateway must take its time from `clock_ns`."""

    def __init__(self) -> None:
        self.now = datetime.combine(datetime.now(UTC) - timedelta(days=1), time(9, tzinfo=UTC))
        self._children = {child.pupil().device: child for child in CLASS}
        self._logins: list[Credentials] = []

    def clock_ns(self) -> int:
        return unix_ns(self.now)

    def prepare(self, store: Store, url: str) -> tuple[Screening, str]:
        """Import the class and hand out its bands. Return a link that signs in to the board."""
        roster = [child.pupil() for child in self._children.values()]
        timetable = _TIMETABLE.dated([self.now.date()])
        with store.write() as connection:
            nurse = add_account(connection, "Demo", Role.OWNER)
            screening = add_screening(
                connection,
                "A simulated morning",
                "UTC",
                timetable,
                roster,
                by=nurse,
                is_live=True,
                simulated=True,
            )
            everyone = members(connection, screening)
            self._logins = hand_out(connection, screening, everyone, self.clock_ns())
            return screening, f"{guest_link(url, connection, nurse)}?next={screening.path}/board"

    async def play(self, service: Service) -> None:
        """Send the morning, and return once the gateway has stored all of it."""
        with ExitStack() as stack:
            bands = await connect_devices(service, self._logins, stack)
            for _ in range(_TIMETABLE.periods[0].start, _TIMETABLE.periods[-1].end):
                start, self.now = self.now, self.now + timedelta(minutes=1)
                await asyncio.gather(
                    asyncio.to_thread(self._send_minute, bands, start),
                    asyncio.sleep(1 / _MINUTES_PER_SECOND),
                )
                await _until_stored(service.gateway.store, sum(each.frames_sent for each in bands))

    def _send_minute(self, bands: list[Publisher], start: datetime) -> None:
        for band in bands:
            band.send(self._children[band.device].minute(start))


async def _until_stored(store: Store, frames: int) -> None:
    """Wait here and not in a thread, which Ctrl-C could not end. The next send repeats any loss."""
    for _ in range(_MOST_POLLS):
        with store.read() as connection:
            if connection.scalar(select(func.count()).select_from(schema.frames)) == frames:
                return
        await asyncio.sleep(_POLL_S)
