"""The data folder: where things lie in it, who may read them, and who is using it."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from platformdirs import user_data_path

from stillwatch_bridge.errors import BadInput


@dataclass(frozen=True)
class DataFolder:
    """Everything that one gateway keeps."""

    root: Path

    @classmethod
    def find(cls, given: Path | None = None) -> "DataFolder":
        """Return the folder given, or that of `STILLWATCH_DATA`, or the user's usual one."""
        chosen = given or os.environ.get("STILLWATCH_DATA") or user_data_path("stillwatch")
        return cls(Path(chosen).expanduser().absolute())

    @property
    def database(self) -> Path:
        return self.root / "stillwatch.db"

    @property
    def settings(self) -> Path:
        return self.root / "settings.toml"

    @property
    def broker(self) -> Path:
        return self.root / "broker"

    @property
    def key_file(self) -> Path:
        return self.root / "gateway.key"

    @property
    def last_backup(self) -> Path:
        """An empty file, touched by each backup."""
        return self.root / "last-backup"

    @property
    def serving_note(self) -> Path:
        """The flags of the running gateway, which `settings.toml` does not tell."""
        return self.root / "serving.json"

    @property
    def pending_restore(self) -> Path:
        """A backup that is unpacked, and waits for the gateway to pause."""
        return self.root / "pending-restore"

    def set_aside(self) -> list[Path]:
        """Return the folders of data that restores have replaced. No erasure reaches them."""
        return sorted(self.root.glob("before-restore-*"))

    def known_key(self) -> bytes | None:
        """Return the secret that makes the log's aliases, and tells this gateway from others."""
        try:
            return self.key_file.read_bytes().strip() or None
        except OSError:
            return None

    def key(self) -> bytes:
        """Return that secret, and make it if need be. On a full disk it lasts for one run."""
        key = self.known_key()
        if key is None:
            key = secrets.token_hex(16).encode()
            with suppress(OSError):
                replace_private(self.key_file, key.decode())
        return key

    @property
    def is_served(self) -> bool:
        try:
            with (self.root / "serve.lock").open() as lock:
                return not take_lock(lock)
        except (FileNotFoundError, NotADirectoryError, ImportError):
            return False

    def create(self) -> None:
        """Make the folder, for this account's eyes only."""
        try:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # A folder that holds other things is not ours to close; our files are private anyway.
            if set(self.root.iterdir()) <= {self.settings}:
                self.root.chmod(0o700)
            if not self.database.exists():
                self.database.touch(mode=0o600)
        except OSError as error:
            raise BadInput(
                f"{self.root} cannot be the data folder: {error.strerror}. "
                "Choose another with --data."
            ) from None

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Hold the folder for one gateway. The system lets go of it if the process dies."""
        self.create()
        with open_private(self.root / "serve.lock", "a") as lock:
            if not take_lock(lock, wait_s=1):
                raise BadInput(
                    f"Another `stillwatch serve` is already running on {self.root}. "
                    "Stop it, or choose another folder with --data."
                )
            yield


def open_private(path: Path, mode: str) -> IO[str]:
    """Open a text file that, if it is new, only this account can read."""
    return open(
        path, mode, encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)
    )


def replace_private(path: Path, text: str) -> None:
    """Write a private file, so that a reader finds the old text or the new, never a part."""
    draft = path.with_name(path.name + ".new")
    with open_private(draft, "w") as file:
        file.write(text)
    draft.replace(path)


def take_lock(file: IO[str], wait_s: float = 0) -> bool:
    """Lock a file until it is closed. Return False if another process keeps it for `wait_s`."""
    import fcntl  # absent on Windows, where all but `serve` still works

    deadline = time.monotonic() + wait_s
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.05)
        else:
            return True
