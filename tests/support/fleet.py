"""Several wearers' devices on a real gateway, and what an undisturbed run makes of their data."""

import sqlite3
import time
from collections import defaultdict
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC
from functools import cache, cached_property

import msgpack

from stillwatch_bridge.samples import Samples
from stillwatch_edge.pipeline import WearerPipeline
from stillwatch_edge.prompts import PromptSettings
from stillwatch_models.analyser import Analyser
from stillwatch_models.scoring import load_models
from stillwatch_models.windows import SlotFeatures
from tests.support.days import replayed, simulated
from tests.support.gateway import PATIENCE_S, Device, Serve, eventually, frames, run_json

START = "2026-03-02T15:00:00Z"
_RESEND_AFTER_S = 3
_STORED_FEATURES = """
    SELECT name, start_s, window_count, means, quiet_means
    FROM slot_features JOIN wearers ON wearers.id = wearer_id ORDER BY start_s
"""


@dataclass(frozen=True)
class Wearing:
    """One wearer's samples, as frames and as the results that no fault may change."""

    samples: Samples
    frame_s: float

    @cached_property
    def frames(self):
        return frames(self.samples.xyz, self.samples.t_ns[0], self.samples.rate_hz, self.frame_s)

    @cached_property
    def records(self):
        return [record.as_dict() for record in replayed(self.samples)]

    @property
    def prompt_times(self):
        return [record["at"] for record in self.records if record["type"] == "prompt"]

    @cached_property
    def features(self):
        pipeline = WearerPipeline(Analyser(UTC, load_models(), features=True), PromptSettings())
        outputs = [*pipeline.push(self.samples), *pipeline.flush()]
        slots = {each.start: each for each in outputs if isinstance(each, SlotFeatures)}
        return [
            (at.timestamp(), each.window_count, each.values.tobytes(), each.quiet_values.tobytes())
            for at, each in slots.items()
        ]


@cache
def afternoon(seed=0, frame_s=10):
    """Two restless spells, which give two prompts, in three slots and the start of a fourth."""
    plan = [("calm", 35), ("restless", 10)] * 2 + [("walking", 4.5)]
    return Wearing(simulated(START, *plan, seed=seed), frame_s)


class Fleet(Device):
    """Devices behind one relay. Each drops what is acknowledged, and resends only the rest."""

    def __init__(self, serve, login, wearings):
        self.serve, self.wearings = serve, wearings
        self.counts = dict.fromkeys(wearings, 0)  # of each device's acknowledged frames
        super().__init__(serve.mqtt_port, login)

    def send(self, stop=None):
        """Publish what is unacknowledged before frame `stop`, a frame of each device in turn."""
        waiting = [
            (seq, name, payload)
            for name, wearing in self.wearings.items()
            for seq, payload in list(enumerate(wearing.frames[:stop]))[self.counts[name] :]
        ]
        eventually(self.client.is_connected)
        for _, name, payload in sorted(waiting):
            self.publish([payload], name)

    def deliver(self, stop=None):
        """Return the moment that every frame before `stop` is acknowledged."""
        wanted = {name: len(wearing.frames[:stop]) for name, wearing in self.wearings.items()}
        deadline_s, resend_s, before = time.monotonic() + PATIENCE_S, 0, dict(self.counts)
        while any(self.counts[name] < count for name, count in wanted.items()):
            assert time.monotonic() < deadline_s, f"acknowledged {self.counts}\n{self.serve.log()}"
            if time.monotonic() > resend_s:
                if not resend_s or self.counts == before:
                    self.send(stop)
                resend_s, before = time.monotonic() + _RESEND_AFTER_S, dict(self.counts)
            time.sleep(0.002)

    def stored(self, query):
        """Return a query's rows by their first column."""
        rows = defaultdict(list)
        with closing(sqlite3.connect(self.serve.folder / "stillwatch.db", timeout=60)) as database:
            for name, *rest in database.execute(query):
                rows[name].append(tuple(rest) if rest[1:] else rest[0])
        return rows

    def check_acknowledged(self):
        """Each acknowledged frame is in the journal, once and in its place."""
        counts = dict(self.counts)
        journal = self.stored("SELECT device, payload FROM frames ORDER BY id")
        for name, wearing in self.wearings.items():
            assert len(journal[name]) >= counts[name], name
            assert journal[name] == wearing.frames[: len(journal[name])], name

    def check_results(self):
        """The stopped gateway holds what an undisturbed run gives, with each prompt once."""
        self.check_acknowledged()
        records, features = defaultdict(list), self.stored(_STORED_FEATURES)
        for record in run_json("export", "--data", self.serve.folder):
            records[record.pop("wearer")].append(record)
        for name, wearing in self.wearings.items():
            assert records[name] == wearing.records, name
            assert features[name] == wearing.features != [], name

    def finish_and_check(self):
        self.deliver()
        assert self.serve.stop() == 0, self.serve.log()
        self.check_results()

    def _on_connect(self, client, _, __, reason, ___):
        client.reconnect_delay_set(0.1, 0.1)
        if not reason.is_failure:
            client.subscribe([(f"stillwatch/v1/{name}/ack", 0) for name in self.wearings])

    def _on_message(self, _, __, message):
        name = message.topic.split("/")[2]
        self.counts[name] = max(self.counts[name], msgpack.unpackb(message.payload)["seq"] + 1)


@contextmanager
def serving(folder, wearings):
    """Yield a fleet with a wearer and a device of each name, on a gateway of its own."""
    rows = "".join(f"{name},{name},UTC,A test\n" for name in wearings)
    (roster := folder / "roster.csv").write_text(f"wearer,device,tz,consent\n{rows}")
    with Serve(folder / "data") as serve:
        login = run_json("enroll", roster, "--relay", "relay", "--data", serve.folder)[0]
        with Fleet(serve.start(), login, wearings) as fleet:
            yield fleet
