"""Runs a check on one input after another, in a child process with caps on time and memory.

A check is a module's function of the input's bytes and a scratch folder. It reads the input, and
asserts that what it got is sound.
"""

import faulthandler
import math
import multiprocessing
import os
import random
import resource
import signal
import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path

from stillwatch_bridge.errors import BadInput

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "12"))
SEED = os.environ.get("FUZZ_SEED", "0")
READ, REFUSED = "read", "refused"
_LONGEST_MESSAGE = 2000
# Libraries reserve address space that they never fill.
_RESERVED_MB = 1500


@dataclass(frozen=True)
class Caps:
    """For each input. The memory is that of the whole process, as in the target for a week."""

    cpu_s: int = 10
    wall_s: float = 180  # for a wait that uses no CPU; generous, since machines get busy
    memory_mb: int = 500


class Sandbox:
    """One child serves input after input, and is replaced after a failure."""

    def __init__(self):
        self._child = self._pipe = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._end_child()

    def run(self, check, content, folder, caps=Caps()):
        """Return READ, REFUSED, or a text whose first line says what went wrong."""
        if self._child is None:
            self._start_child()
        try:
            self._pipe.send((check, content, folder, caps))
            self._pipe.recv()  # the check's module is imported, which is not the input's cost
            is_done = self._pipe.poll(caps.wall_s)
            outcome = self._pipe.recv() if is_done else f"hangs for {caps.wall_s} s"
        except (EOFError, ConnectionError):
            self._child.join()
            status = self._child.exitcode
            is_slow = status == -signal.SIGXCPU
            outcome = f"takes over {caps.cpu_s} s of CPU" if is_slow else f"dies with {status}"
        if outcome not in (READ, REFUSED):
            self._end_child()
        return outcome

    def _start_child(self):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._child = context.Process(target=_serve, args=[theirs], daemon=True)
        self._child.start()
        theirs.close()

    def _end_child(self):
        if self._child is not None:
            self._child.kill()
            self._child.join()
            self._pipe.close()
            self._child = None


def fuzz_in(sandbox, folder, name, check, sound, mutate, rounds=ROUNDS):
    """Check the `sound` input and its mutants. An input that fails is kept in `folder`."""
    outcome = sandbox.run(check, sound, folder)
    assert outcome == READ, f"the sound input: {outcome}"
    failures = {}
    for number in range(rounds):
        content = mutate(sound, random.Random(f"{SEED} {name} {number}"))
        outcome = sandbox.run(check, content, folder)
        if outcome not in (READ, REFUSED):
            (kept := folder / f"failed-{number}").write_bytes(content)
            failures.setdefault(outcome.partition("\n")[0], f"{kept}: {outcome}")
    assert not failures, "\n".join(failures.values())


def _serve(pipe):
    # Arrow's own allocator reserves gigabytes at once.
    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
    warnings.simplefilter("error", RuntimeWarning)
    faulthandler.register(signal.SIGXCPU, chain=True)  # shows where the time went
    _limit(resource.RLIMIT_CORE, 0)
    while True:
        check, content, folder, caps = pipe.recv()
        pipe.send("begun")
        Path("/proc/self/clear_refs").write_text("5")  # forgets the earlier peak
        _limit(resource.RLIMIT_CPU, math.ceil(time.process_time()) + caps.cpu_s)
        _limit(resource.RLIMIT_AS, (_status_mb("VmSize") + caps.memory_mb + _RESERVED_MB) * 10**6)
        outcome = _outcome(check, content, folder)
        _limit(resource.RLIMIT_CPU, resource.getrlimit(resource.RLIMIT_CPU)[1])
        # Also if a reader has caught the MemoryError, and passed it off as a refusal.
        if (peak_mb := _status_mb("VmHWM")) > caps.memory_mb:
            outcome = f"takes over {caps.memory_mb} MB\n{peak_mb} MB, and then: {outcome}"
        pipe.send(outcome)


def _outcome(check, content, folder):
    try:
        check(content, folder)
    except BadInput as error:
        if isinstance(error.__context__, MemoryError):
            return "refuses only once it is out of memory"
        return REFUSED if len(str(error)) <= _LONGEST_MESSAGE else f"rambles\n{error!s:.300}"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        trace = traceback.format_exc(limit=-6)[-3000:]
        return f"raises {type(error).__name__} in {place.name}, line {place.lineno}\n{trace}"
    return READ


def _limit(kind, value):
    resource.setrlimit(kind, (value, resource.getrlimit(kind)[1]))


def _status_mb(field):
    kib = Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]
    return int(kib) * 1024 // 10**6
