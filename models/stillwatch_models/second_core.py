"""Runs `detect` in a process of its own, while the caller cuts and closes other minutes.

A thread would gain nothing: the arrays are small, so the two would mostly wait for the GIL. The
process holds no state and nothing depends on it. What it leaves undone, the caller's own `detect`
does.
"""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_models.allocator import keep_freed_memory
from stillwatch_models.cards import Model, load_model
from stillwatch_models.ended_minutes import EndedMinute, undetected
from stillwatch_models.resample import MINUTE_POINTS
from stillwatch_models.scoring import Models, load_models
from stillwatch_models.stillness import poses

_PATIENCE_S = 10  # a batch takes a hundredth of a second
_BUFFER_BYTES = 1 << 20  # holds a batch, so that sending does not wait for the other process


class SecondCore:
    """Does nothing until `start` is called and the process is ready."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._link: Connection | None = None
        self._is_ready = False
        self._sent: list[EndedMinute] = []

    def start(self) -> None:
        """Start the process, once at most, if there is a core for it."""
        if self._process or os.name != "posix" or (os.cpu_count() or 1) < 2:
            return
        ours, theirs = socket.socketpair()
        with ours, theirs, suppress(OSError):
            ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # it ends when the link closes, and not on Ctrl-C
            )
            self._link = Connection(ours.detach())

    @property
    def is_ready(self) -> bool:
        if self._link and not self._is_ready and self._link.poll():
            try:
                self._is_ready = self._link.recv()
            except (EOFError, OSError):
                self.close()
        return self._is_ready

    def swap(self, minutes: list[EndedMinute], models: Models) -> None:
        """Wait for the results of the last call's minutes, and have these worked on."""
        if not self.is_ready or self._link is None:
            return
        try:
            if self._sent:
                self._collect(self._link)
            self._sent = [] if models.scores_slots else undetected(minutes)
            if self._sent:
                self._link.send(
                    [(m.card_path, m.card.sha256) for m in (models.context, models.risk)]
                )
                self._link.send_bytes(b"".join(m.signal.known.ravel().data for m in self._sent))
        except (EOFError, OSError):
            self.close()

    def close(self) -> None:
        if self._link and self._process:
            self._link.close()
            self._process.kill()
            self._process.wait()
        self._link, self._is_ready, self._sent = None, False, []

    def _collect(self, link: Connection) -> None:
        if not link.poll(_PATIENCE_S):
            raise TimeoutError
        for minute, (pose, score) in zip(self._sent, link.recv(), strict=False):
            minute.pose, minute.p_quiet, minute.score = pose, score.p_quiet, score


@lru_cache(maxsize=2)
def _same_model(card_path: Path, sha256: str) -> Model:
    model = load_model(card_path.with_suffix(".onnx"))
    if model.card.sha256 != sha256:
        raise BadInput(f"{card_path} has been replaced.")
    return model


def _work(link: Connection) -> None:
    load_models()
    link.send(True)
    while True:
        wanted, payload = link.recv(), link.recv_bytes()
        grids, results = np.frombuffer(payload, np.float32).reshape(-1, 3, MINUTE_POINTS), []
        with suppress(Exception):  # the caller meets the same fault, and knows whose it is
            models = Models(_same_model(*wanted[0]), _same_model(*wanted[1]))
            results = list(zip(poses(grids), models.score_minutes(grids), strict=True))
        link.send(results)


if __name__ == "__main__":
    keep_freed_memory()
    with suppress(EOFError, OSError):
        _work(Connection(int(sys.argv[1])))
