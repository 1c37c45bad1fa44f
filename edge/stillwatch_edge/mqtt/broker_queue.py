"""Keeps what the embedded broker stores within bounds.

The limits are stored with the broker's streams, so they hold while the gateway is away.
"""

import asyncio
from typing import Any

from stillwatch_bridge.errors import StillwatchError
from stillwatch_bridge.frame import accel_topic
from stillwatch_edge.mqtt.broker_api import BrokerApi
from stillwatch_edge.mqtt.broker_storage import QUEUE, BrokerStorage

_MB = 1024 * 1024
_SESSIONS, _RETAINED, _HALF_SENT = "$MQTT_sess", "$MQTT_rmsgs", "$MQTT_qos2in"
LIMITS: dict[str, dict[str, Any]] = {
    # Left to itself, the broker asks every subscription at QoS 1 about each frame before it
    # deletes it, which takes more than a core in a school. So it keeps all, and `trim` deletes.
    # A full queue refuses new frames, and their devices keep them.
    QUEUE: {
        "retention": "limits",
        "max_bytes": 512 * _MB,
        "discard": "new",
        "max_consumers": 20_000,
    },
    _SESSIONS: {"max_bytes": 16 * _MB, "discard": "new"},
    _RETAINED: {"max_bytes": 32 * _MB, "discard": "old"},
    _HALF_SENT: {"max_bytes": 64 * _MB, "max_age": 86_400 * 10**9},  # at QoS 2; the age is in ns
}
# More than a day in frames of a second: a device that sends hours of them at once is no flood.
FLOOD_FRAMES = 90_000
_SPARE_SUBSCRIPTIONS = 200
_FRAMES = "$MQTT.msgs." + accel_topic("*").replace("/", ".")


class BrokerQueue:
    """The streams of one run of the broker. They exist once the gateway has connected."""

    def __init__(self, api: BrokerApi, storage: BrokerStorage) -> None:
        self._api, self._storage = api, storage
        self._consumers: list[str] = []
        self.is_bounded = False

    async def bound(self) -> None:
        for stream, limits in LIMITS.items():
            config = (await self._api.ask(f"STREAM.INFO.{stream}"))["config"]
            if config | limits != config:
                await self._api.ask(f"STREAM.UPDATE.{stream}", config | limits)
        self.is_bounded = True

    async def trim(self) -> int:
        """Delete the frames up to the first that is not answered. Return how many are not sent."""
        if (progress := await self._progress()) is None:
            return 0
        if last := progress["ack_floor"]["stream_seq"]:
            await self._api.ask(f"STREAM.PURGE.{QUEUE}", {"filter": _FRAMES, "seq": last + 1})
        return int(progress["num_pending"])

    async def flooders(self) -> list[str]:
        """Name the devices that have a flood in the queue, if others' frames wait there too."""
        answer = await self._api.ask(f"STREAM.INFO.{QUEUE}", {"subjects_filter": _FRAMES})
        counts = answer["state"].get("subjects", {})
        floods = [subject for subject, count in counts.items() if count > FLOOD_FRAMES]
        return [subject.split(".")[-2] for subject in floods] if len(floods) < len(counts) else []

    async def has_subscriber(self) -> bool:
        return await self._progress() is not None

    async def is_drained(self) -> bool:
        progress = await self._progress()
        return progress is not None and not (progress["num_pending"] or progress["num_ack_pending"])

    async def is_cluttered(self, devices: int) -> bool:
        """Tell whether clients that never came back have left much behind."""
        subscriptions = (await self._state(QUEUE))["consumer_count"]
        return bool(
            subscriptions > 2 * devices + _SPARE_SUBSCRIPTIONS
            or (await self._state(_SESSIONS))["bytes"] > LIMITS[_SESSIONS]["max_bytes"] / 2
        )

    async def _state(self, stream: str) -> Any:
        return (await self._api.ask(f"STREAM.INFO.{stream}"))["state"]

    async def _progress(self) -> dict[str, Any] | None:
        """Return how far the gateway that is connected has come."""
        self._consumers = self._consumers or await asyncio.to_thread(self._storage.frame_consumers)
        for name in self._consumers:
            try:
                progress = await self._api.ask(f"CONSUMER.INFO.{QUEUE}.{name}")
            except StillwatchError:
                continue
            if progress.get("push_bound"):
                return progress
        self._consumers = []
        return None
