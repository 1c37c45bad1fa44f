"""The load generator: many devices that send a recording in real time, on loopback.

It writes MQTT packets to plain sockets, since a library's client for each of 2,000 devices would
take more of the machine than the gateway that is being measured.
"""

import resource
import selectors
import socket
import time
from dataclasses import dataclass

import msgpack
import numpy as np

from stillwatch_bridge.frame import accel_topic, ack_topic, decode_ack
from stillwatch_bridge.samples import COUNTS_PER_G, SECOND_NS, to_counts
from stillwatch_edge.mqtt import packets
from stillwatch_models.resample import RATE_HZ

_TICK_S = 0.01
_DRIFT = 50e-6  # of a watch crystal, at worst
_PUBLISH = 0x30


@dataclass
class Device:
    name: str
    link: socket.socket
    start_ns: int
    rate_hz: float
    first_second: int  # of the recording
    seq: int = 0

    def t_ns(self, seq):
        return self.start_ns + round(seq * RATE_HZ * SECOND_NS / self.rate_hz)


class Load:
    """Each device has its own place in the recording, phase within the second and clock drift.

    Args:
        logins: as `stillwatch enroll` prints them. Devices that share one share a connection.
        behind_s: how far the devices' clocks are set back.
    """

    def __init__(self, port, logins, xyz, behind_s=0):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
        counts = to_counts(np.nan_to_num(xyz)).reshape(-1, RATE_HZ, 3)
        self._seconds, self._behind_ns = [each.tobytes() for each in counts], behind_s * SECOND_NS
        self._selector, self._unread, self._sent = selectors.DefaultSelector(), {}, 0
        self.acknowledged = {}  # frames, by topic
        links = {login["username"]: login for login in logins}
        links = {name: self._connect(port, login) for name, login in links.items()}
        for login in logins:
            links[login["username"]].sendall(_subscription(login["device"]))
            self._receive()
        self.began_s = time.time()
        rng, start_ns = np.random.default_rng(0), time.time_ns() - self._behind_ns
        self.devices = [
            Device(
                login["device"],
                links[login["username"]],
                start_ns + number * SECOND_NS // len(logins),
                RATE_HZ * (1 + rng.uniform(-_DRIFT, _DRIFT)),
                int(rng.integers(len(self._seconds))),
            )
            for number, login in enumerate(logins)
        ]

    def run(self, seconds, each_tick=lambda: None):
        """Send each frame as soon as its last sample has been taken."""
        due_ns = np.array([device.t_ns(1) for device in self.devices], np.float64)
        while np.isfinite(due_ns).any():
            by_link = {}
            for number in np.flatnonzero(due_ns <= time.time_ns() - self._behind_ns).tolist():
                device = self.devices[number]
                by_link.setdefault(device.link, []).append(self._next_packet(device))
                due_ns[number] = device.t_ns(device.seq + 1) if device.seq < seconds else np.inf
            for link, due in by_link.items():
                link.sendall(b"".join(due))
            self.pause()
            each_tick()

    def pause(self):
        time.sleep(_TICK_S)
        self._receive()

    def close(self):
        for link in self._unread:
            link.close()

    def _next_packet(self, device):
        fields = {"v": 1, "boot": device.start_ns, "seq": device.seq, "rate_hz": device.rate_hz}
        xyz = self._seconds[(device.first_second + device.seq) % len(self._seconds)]
        fields |= {"t_ns": device.t_ns(device.seq), "scale": 1 / COUNTS_PER_G, "xyz": xyz}
        device.seq, self._sent = device.seq + 1, self._sent + 1
        packet_id = (self._sent % 65535 + 1).to_bytes(2)
        at_qos_0 = packets.publish(accel_topic(device.name), packet_id + msgpack.packb(fields))
        return bytes([_PUBLISH | 2]) + at_qos_0[1:]

    def _connect(self, port, login):
        link = socket.create_connection(("127.0.0.1", port))
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name, password = login["username"], login["password"]
        lasting = packets.connect(name, name, password, keepalive_s=0)
        link.sendall(lasting.replace(b"MQTT\x04\xc0", b"MQTT\x04\xc2"))  # a clean session
        if link.recv(4, socket.MSG_WAITALL) != b"\x20\x02\x00\x00":
            raise SystemExit(f"The broker refused {name}.")
        self._selector.register(link, selectors.EVENT_READ)
        self._unread[link] = b""
        return link

    def _receive(self):
        """Every packet that a device gets is under 128 bytes, so its second byte is its length."""
        for key, _ in self._selector.select(0):
            if not (new := key.fileobj.recv(1 << 20)):
                raise SystemExit("The broker closed a device's connection.")
            data, at = self._unread[key.fileobj] + new, 0
            while at + 2 <= len(data) and (end := at + 2 + data[at + 1]) <= len(data):
                if data[at] == _PUBLISH:
                    payload = at + 4 + data[at + 3]
                    self.acknowledged[data[at + 4 : payload]] = decode_ack(data[payload:end])[1] + 1
                at = end
            self._unread[key.fileobj] = data[at:]


def _subscription(device):
    """At QoS 0, as docs/mqtt.md advises."""
    return packets.subscribe(ack_topic(device))[:-1] + b"\x00"
