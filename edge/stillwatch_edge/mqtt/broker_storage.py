"""What the embedded broker keeps on disk: queued frames, sessions and retained messages."""

import shutil
from contextlib import suppress
from pathlib import Path

from stillwatch_edge.folder import replace_private


class BrokerStorage:
    """Reads nats-server's files, since no login may ask the broker itself."""

    def __init__(self, folder: Path) -> None:
        self._root, self._wiped = folder / "jetstream", folder / "wiped"
        self.config = folder / "nats.conf"  # names the devices
        self._queue = self._root / "$G" / "streams" / "$MQTT_msgs"

    def is_new(self) -> bool:
        return not self._root.exists()

    def is_drained(self) -> bool:
        # The broker deletes a block once all its messages are acknowledged.
        try:
            return not any(
                b".accel" in path.read_bytes() for path in self._queue.glob("msgs/*.blk")
            )
        except FileNotFoundError:
            return False

    def has_subscriber(self) -> bool:
        return any(self._queue.glob("obs/*"))

    def is_clean_of(self, erasures: int) -> bool:
        """Tell whether all that is here came after that many erasures."""
        with suppress(FileNotFoundError):
            erasures -= int(self._wiped.read_text())
        return erasures <= 0 or self.is_new()

    def wipe(self, erasures: int) -> None:
        """Delete everything. The broker must not be running."""
        with suppress(FileNotFoundError):
            shutil.rmtree(self._root)
        self.config.unlink(missing_ok=True)
        replace_private(self._wiped, str(erasures))
