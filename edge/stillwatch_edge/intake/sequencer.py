"""Checks arriving payloads, drops repeats, and passes frames on in order."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, select

from stillwatch_bridge.frame import BadFrame, Frame
from stillwatch_bridge.message import Message, decode_message
from stillwatch_bridge.samples import SECOND_NS
from stillwatch_edge.intake.batch import Batch, StreamKey, held_columns
from stillwatch_edge.intake.incidents import UNKNOWN_DEVICE, Incidents
from stillwatch_edge.intake.stream import Arrival, Stream
from stillwatch_edge.store import schema
from stillwatch_edge.store.roster import Roster, Wearer

# Clocks differ a little. Further ahead than this, a frame is refused.
FUTURE_TOLERANCE_S = 5 * 60
_RATE_TOLERANCE = 0.05
# So that one device's backlog leaves room for the others.
_RELEASES_PER_STEP = 100
_FORGET_AFTER_S = 600


class Accepted(NamedTuple):
    """A frame whose turn has come."""

    wearer: Wearer
    device: str
    frame: Frame
    payload: bytes


class Sequencer:
    """All devices' streams. `waited_s` is a clock that runs only while frames can arrive."""

    def __init__(self, connection: Connection, incidents: Incidents, wait_s: float) -> None:
        self.roster = Roster.load(connection)
        self.waited_s = 0.0
        self.is_behind = False
        self._incidents, self._wait_s = incidents, wait_s
        self._streams: dict[StreamKey, Stream] = {}
        self._holding: set[StreamKey] = set()
        self._swept_s = 0.0
        rates = connection.execute(select(schema.devices.c.name, schema.devices.c.rate_hz))
        self._rates_hz: dict[str, float] = {name: hz for name, hz in rates if hz}
        held = schema.held_frames.c
        for device, boot, seq in connection.execute(select(held.device, held.boot, held.seq)).all():
            self._stream(connection, (device, int(boot))).hold(seq, self.waited_s)
            self._holding.add((device, int(boot)))

    def arrive(
        self, connection: Connection, batch: Batch, device: str, payload: bytes
    ) -> list[Accepted]:
        """Take a payload, and return its frames if it is in turn. A bad one raises `BadFrame`."""
        try:
            message, wearer = self._check(device, payload, batch.now_s)
        except BadFrame as error:
            name = device if device in self.roster.spells else UNKNOWN_DEVICE
            self._incidents.report(batch, name, error.reason, f"a frame is refused: {error}")
            raise
        key = (device, message.boot)
        batch.streams[key] = stream = self._stream(connection, key)
        first_ns = message.frames[0][0].first_ns if message.frames else 0
        arrival = stream.arrive(message.seq, self.waited_s, first_ns)
        if arrival is Arrival.REPEAT:
            batch.incidents[device, "repeat"] += 1
        elif arrival is Arrival.EARLY:
            batch.held[(*key, message.seq)] = wearer.id, message.pack()
            self._holding.add(key)
        else:
            return self._accept(batch, wearer, device, message)
        return []

    def release(self, connection: Connection, batch: Batch) -> Iterator[Accepted]:
        """Yield the held frames whose turn has come, or that have waited long enough."""
        self.is_behind = False
        for key in sorted(self._holding):
            yield from self._release(connection, batch, key)
            if not self._streams[key].is_holding:
                self._holding.remove(key)
        if self.waited_s - self._swept_s > _FORGET_AFTER_S:
            self._streams = {
                key: stream
                for key, stream in self._streams.items()
                if stream.active_s >= self._swept_s or stream.is_holding or key in batch.streams
            }
            self._swept_s = self.waited_s

    def _release(self, connection: Connection, batch: Batch, key: StreamKey) -> Iterator[Accepted]:
        stream, device = self._streams[key], key[0]
        for _ in range(_RELEASES_PER_STEP):
            released = stream.release(self.waited_s, self._wait_s)
            if released is None:
                return
            seq, lost = released
            batch.streams[key] = stream
            if lost:
                message = f"{lost} frames never came, and are left as a gap"
                self._incidents.report(batch, device, "missing", message, count=lost)
            held = batch.held.pop((*key, seq), None)
            if held is None:
                batch.released.append((*key, seq))
                columns = select(*schema.held_frames.c["wearer_id", "payload"])
                row = connection.execute(columns.filter_by(**held_columns((*key, seq)))).first()
                held = (row.wearer_id, row.payload) if row else None
            # While it waited, its wearer may have been erased or may have withdrawn consent.
            if held and (wearer := self.roster.wearers.get(held[0])):
                yield from self._accept(batch, wearer, device, Message.unpack(key[1], seq, held[1]))
        self.is_behind = True

    def _check(self, device: str, payload: bytes, now_s: int) -> tuple[Message, Wearer]:
        if device not in self.roster.spells:
            raise BadFrame("unknown_device", f"{device[:64]!r} is not enrolled")
        message = decode_message(payload)
        latest_ns = (now_s + FUTURE_TOLERANCE_S) * SECOND_NS
        for frame, _ in message.frames:
            if max(frame.first_ns, frame.samples.idle_until_ns or 0) > latest_ns:
                raise BadFrame("future_dated", "it is dated in the future; check both clocks")
        first_ns = message.frames[0][0].first_ns if message.frames else now_s * SECOND_NS
        wearer = self.roster.wearer_of(device, first_ns)
        if wearer is None:
            raise BadFrame("no_consent", "the device has no consenting wearer at that time")
        return message, wearer

    def _accept(
        self, batch: Batch, wearer: Wearer, device: str, message: Message
    ) -> list[Accepted]:
        if not message.frames:
            advice = "a push holds no wrist motion; start the watch from the phone, in Stream mode"
            self._incidents.report(batch, device, "no_wrist_motion", advice)
            return []
        rate_hz = message.frames[0][0].samples.rate_hz
        before_hz = self._rates_hz.get(device, rate_hz)
        if message.declares_rate and abs(rate_hz / before_hz - 1) > _RATE_TOLERANCE:
            news = f"its rate changed from {before_hz:g} to {rate_hz:g} Hz; scoring goes on"
            self._incidents.report(batch, device, "rate_change", news)
        batch.rates_hz[device] = self._rates_hz[device] = rate_hz
        return [Accepted(wearer, device, frame, payload) for frame, payload in message.frames]

    def _stream(self, connection: Connection, key: StreamKey) -> Stream:
        if key not in self._streams:
            query = select(schema.streams).filter_by(device=key[0], boot=str(key[1]))
            row = connection.execute(query).first()
            self._streams[key] = (
                Stream(row.next_seq, json.loads(row.missing), row.newest_ns) if row else Stream()
            )
        return self._streams[key]
