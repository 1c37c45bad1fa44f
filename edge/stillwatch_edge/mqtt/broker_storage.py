"""What lies in the broker's folder: queued frames, sessions and retained messages."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from stillwatch_edge.folder import replace_private

QUEUE = "$MQTT_msgs"
_ROOM_BYTES = 4 * 1024 * 1024  # with less, a restart would soon fail again
_MARKED_S = 0  # the modification time of a parcel that may hold an erased child's frames


class BrokerStorage:
    """Looks at the files, which works whether or not a broker runs."""

    def __init__(self, folder: Path) -> None:
        self._root, self._wiped = folder / "jetstream", folder / "wiped"
        self.config = folder / "nats.conf"  # names the devices
        self.overflow = folder / "overflow"
        self._queue = self._root / "$G" / "streams" / QUEUE

    def is_new(self) -> bool:
        return not (self._root.exists() or any(self.overflow.glob("*")))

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
        return self.is_wiped_since(erasures) and not self._has_marked_parcels()

    def is_wiped_since(self, erasures: int) -> bool:
        with suppress(FileNotFoundError):
            erasures -= int(self._wiped.read_text())
        return erasures <= 0 or self.is_new()

    def wipe(self, erasures: int) -> None:
        """Delete all that is the broker's, which must not be running.

        The overflow holds other children's frames too, so its parcels are only marked. They go
        as the gateway reads them, and it refuses the erased child's.
        """
        for path in () if self.is_wiped_since(erasures) else self.overflow.glob("*"):
            with suppress(FileNotFoundError):
                os.utime(path, (_MARKED_S, _MARKED_S))
        with suppress(FileNotFoundError):
            shutil.rmtree(self._root)
        self.config.unlink(missing_ok=True)
        replace_private(self._wiped, str(erasures))

    def _has_marked_parcels(self) -> bool:
        for path in self.overflow.glob("*"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime == _MARKED_S:
                    return True
        return False
