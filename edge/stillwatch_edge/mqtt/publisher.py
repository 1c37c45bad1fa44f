"""Sends samples to a gateway as a device should: it keeps each frame until it is acknowledged."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_bridge.frame import Frame, accel_topic, ack_topic, decode_ack, encode_frame
from stillwatch_bridge.samples import Samples
from stillwatch_edge.mqtt.address import KEEPALIVE_S, BrokerAddress

# Well below the 1,000 messages that Mosquitto queues for a gateway that is away.
_WINDOW_FRAMES = 200
# Well below the time for which a gateway waits for a missing frame.
_RESEND_AFTER_S = 5
_GIVE_UP_AFTER_S = 120
_CONNECT_TIMEOUT_S = 15


class Publisher:
    """One boot of one device. It blocks while too many frames are unacknowledged."""

    def __init__(self, address: BrokerAddress, device: str | None = None) -> None:
        name = device or address.username
        if not name or any(character in name for character in "/+#"):
            raise BadInput("Name the device: put its login in the URL, or give --device.")
        self.device, self.frames_sent = name, 0
        self._address, self._boot = address, secrets.randbits(31)
        self._unacknowledged: deque[bytes] = deque()
        self._acknowledged_count = 0
        self._changed = threading.Condition()
        self._is_subscribed = False
        self._refusal: str | None = None
        self._progress_s = self._resent_s = time.monotonic()
        self._client = client = address.client(f"sw-{secrets.token_hex(8)}")
        client.on_connect = lambda client, _, __, reason, ___: self._on_connect(client, reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: self._on_subscribe(reasons[0])
        client.on_message = lambda _, __, message: self._on_ack(*decode_ack(bytes(message.payload)))

    def __enter__(self) -> Self:
        try:
            self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            raise StillwatchError(
                f"No broker answers at {self._address}: {error}. Is `stillwatch serve` running?"
            ) from None
        self._client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self._is_subscribed or self._refusal, _CONNECT_TIMEOUT_S)
        if not self._is_subscribed:
            self.__exit__()
            raise BadInput(
                f"The broker at {self._address} {self._refusal or 'does not speak MQTT'}. "
                "Use the login and device that `stillwatch enroll` printed."
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, samples: Samples) -> None:
        payload = encode_frame(Frame(self._boot, self.frames_sent, samples))
        self._wait_until(lambda: len(self._unacknowledged) < _WINDOW_FRAMES)
        with self._changed:
            if not self._unacknowledged:
                self._progress_s = time.monotonic()
            self._unacknowledged.append(payload)
        self.frames_sent += 1
        self._publish([payload])

    def wait_until_acknowledged(self) -> None:
        self._wait_until(lambda: not self._unacknowledged)

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        while True:
            with self._changed:
                done = self._changed.wait_for(is_done, timeout=0.5)
                waiting = list(self._unacknowledged)
            now_s = time.monotonic()
            if waiting and now_s - max(self._progress_s, self._resent_s) > _RESEND_AFTER_S:
                self._resent_s = now_s
                self._publish(waiting)
            if done:
                return
            if now_s - self._progress_s > _GIVE_UP_AFTER_S:
                raise StillwatchError(
                    f"No frame has been acknowledged for {_GIVE_UP_AFTER_S} s, after "
                    f"{self._acknowledged_count} were. The gateway is down, or its log says why "
                    "it refuses them."
                )

    def _publish(self, payloads: list[bytes]) -> None:
        # While the link is down paho would queue every copy; they are sent again anyway.
        for payload in payloads if self._client.is_connected() else ():
            self._client.publish(accel_topic(self.device), payload, qos=1)

    def _on_connect(self, client: Client, reason: ReasonCode) -> None:
        if reason.is_failure:
            self._note(refusal="refused the login")
        else:
            client.subscribe(ack_topic(self.device))

    def _on_subscribe(self, reason: ReasonCode) -> None:
        self._note(refusal=f"keeps this login from {self.device!r}" if reason.is_failure else None)

    def _note(self, refusal: str | None) -> None:
        with self._changed:
            self._is_subscribed, self._refusal = refusal is None, refusal
            self._changed.notify_all()

    def _on_ack(self, boot: int, seq: int) -> None:
        with self._changed:
            while boot == self._boot and self._acknowledged_count <= seq and self._unacknowledged:
                self._unacknowledged.popleft()
                self._acknowledged_count += 1
                self._progress_s = time.monotonic()
            self._changed.notify_all()
