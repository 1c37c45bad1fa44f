"""Where a device's backlog waits on disk, out of the way of the other devices' frames."""

import logging
import os
import re
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import msgpack

# One device may take half, which is a week of its frames at 50 Hz.
MAX_OVERFLOW_BYTES = 512 * 1024 * 1024
_BLOCK_BYTES = 4096  # no file takes less of the disk
_FILE_NAME = re.compile(r"(\d{12})\.([\w-]{1,64})", re.ASCII)
_LOG_EVERY_S = 60

log = logging.getLogger("stillwatch.mqtt")


@dataclass(frozen=True, eq=False)
class Parcel:
    """One file: payloads of one device, in the order in which they came."""

    device: str
    path: Path
    size: int

    def payloads(self) -> list[bytes]:
        """Return what can be read. The rest was never acknowledged, so the device still has it."""
        payloads = []
        with suppress(OSError, ValueError, msgpack.UnpackException), self.path.open("rb") as file:
            for payload in msgpack.Unpacker(file, max_array_len=0, max_map_len=0):
                if not isinstance(payload, bytes):
                    break
                payloads.append(payload)
        return payloads


class Overflow:
    """A queue of parcels for each device. Like the broker's queue, it outlasts a killed gateway.

    Attributes:
        waiting: the parcels that are not yet taken, by device, the next to be served first.
        dropped: how many payloads came from a device that already had half the room.
    """

    def __init__(self, folder: Path, max_bytes: int = MAX_OVERFLOW_BYTES) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self.waiting: dict[str, deque[Parcel]] = {}
        self.dropped = self.size_bytes = 0
        self._bytes: Counter[str] = Counter()
        self._logged_s = -float("inf")
        last = 0
        for path in sorted(folder.glob("*")):
            if name := _FILE_NAME.fullmatch(path.name):
                last = int(name[1])
                self._add(name[2], path, path.stat().st_size)
        self._numbers = count(last + 1)

    def put(self, device: str, payloads: list[bytes]) -> bool:
        """Keep payloads, or drop them if the device has its half. False if there is no room."""
        if self._bytes[device] >= self._max_bytes / 2:
            self._note_drop(device, len(payloads))
            return True
        if self.size_bytes >= self._max_bytes or not _FILE_NAME.fullmatch(f"{0:012}.{device}"):
            return False
        path = self._folder / f"{next(self._numbers):012}.{device}"
        try:
            for folder in (self._folder.parent, self._folder):
                folder.mkdir(mode=0o700, exist_ok=True)
            with open(path, "wb", opener=_private) as file:
                size = file.write(b"".join(map(msgpack.packb, payloads)))
        except OSError:
            with suppress(OSError):
                path.unlink()
            return False
        self._add(device, path, size)
        return True

    def take(self, device: str) -> Parcel:
        """Return the device's oldest parcel, which stays on disk until it is discarded."""
        parcels = self.waiting.pop(device)
        parcel = parcels.popleft()
        if parcels:
            self.waiting[device] = parcels
        return parcel

    def discard(self, parcel: Parcel) -> None:
        self._bytes[parcel.device] -= parcel.size
        self.size_bytes -= parcel.size
        with suppress(OSError):
            parcel.path.unlink()

    def _add(self, device: str, path: Path, size: int) -> None:
        parcel = Parcel(device, path, max(size, _BLOCK_BYTES))
        self.waiting.setdefault(device, deque()).append(parcel)
        self._bytes[device] += parcel.size
        self.size_bytes += parcel.size

    def _note_drop(self, device: str, payloads: int) -> None:
        self.dropped += payloads
        if time.monotonic() - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = time.monotonic()
            log.warning(
                "Device %s: it floods the gateway, so its frames are dropped (%d so far).",
                *(device, self.dropped),
            )


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
