"""What lies in the broker's folder: queued frames, sessions and retained messages."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from stillwatch_edge.folder import replace_private

QUEUE = "$MQTT_msgs"
_ROOM_BYTES = 4 * 1024 * 1024  # with less, a restart would soon fail again


class BrokerStorage:
    """Looks at the files, which works whether or not a broker runs."""

    def __init__(self, folder: Path) -> None:
        self._root, self._wiped = folder / "jetstream", folder / "wiped"
        self.config = folder / "nats.conf"  # names the devices
        self.overflow = folder / "overflow"
        self._queue = self._root / "$G" / "streams" / QUEUE

    def is_new(self) -> bool:
        return not (self._root.exists() or self.has_overflow())

    def has_overflow(self) -> bool:
        return any(self.overflow.glob("*"))

    def has_room(self) -> bool:
        return shutil.disk_usage(self._root.parent).free >= _ROOM_BYTES

    def queue_bytes(self) -> int:
        size = 0
        with suppress(FileNotFoundError), os.scandir(self._queue / "msgs") as files:
            for file in files:
                size += file.stat().st_size if file.name.endswith(".blk") else 0
        return size

    def frame_consumers(self) -> list[str]:
        """Name the broker's records of subscriptions to frames. Only a gateway may have one."""
        names = []
        for path in self._queue.glob("obs/*/meta.inf"):
            with suppress(FileNotFoundError):
                if b".accel" in path.read_bytes():
                    names.append(path.parent.name)
        return names

    def is_clean_of(self, erasures: int) -> bool:
        """Tell whether all that is here came after that many erasures."""
        with suppress(FileNotFoundError):
            erasures -= int(self._wiped.read_text())
        return erasures <= 0 or self.is_new()

    def wipe(self, erasures: int) -> None:
        """Delete everything. The broker must not be running.

        A gateway on another's broker cannot shut devices out first, so its overflow is left to
        run empty.
        """
        for folder in (self.overflow, self._root) if self._root.exists() else ():
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)
        self.config.unlink(missing_ok=True)
        replace_private(self._wiped, str(erasures))
