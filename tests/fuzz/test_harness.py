"""The harness catches each kind of failure that it is there for."""

import os
import time
from contextlib import suppress

import pytest

from stillwatch_bridge.errors import BadInput
from tests.fuzz.harness import READ, REFUSED, Caps, Sandbox, fuzz_in


def faulty_reader(content, _folder):
    match content:
        case b"spin":
            sum(range(10**15))  # in C, where Python's own signal handlers never get a turn
        case b"sleep":
            time.sleep(3600)
        case b"fill":
            with suppress(MemoryError):
                _ = b"x" * 150_000_000
        case b"reserve":
            bytes(10**10)
        case b"reserve and refuse":
            try:
                bytes(10**10)
            except MemoryError:
                raise BadInput("It cannot be read.") from None
        case b"crash":
            os._exit(3)
        case b"raise":
            raise ValueError("not ours")
        case b"ramble":
            raise BadInput("It cannot be read. " * 1000)
        case b"refuse":
            raise BadInput("It cannot be read.")


@pytest.fixture
def small(sandbox):
    """A child of its own, whose memory holds nothing of other tests."""
    with Sandbox() as fresh:
        yield fresh


@pytest.mark.parametrize(
    ("content", "caps", "outcome"),
    [
        (b"spin", Caps(cpu_s=1), "takes over 1 s of CPU"),
        (b"sleep", Caps(wall_s=0.2), "hangs"),
        (b"fill", Caps(memory_mb=150), "takes over 150 MB"),
        (b"reserve", Caps(), "raises MemoryError"),
        (b"reserve and refuse", Caps(), "refuses only once it is out of memory"),
        (b"crash", Caps(), "dies with 3"),
        (b"ramble", Caps(), "rambles"),
        (b"refuse", Caps(cpu_s=1, memory_mb=150), REFUSED),
        (b"sound", Caps(cpu_s=1, memory_mb=150), READ),
    ],
)
def test_outcomes(small, tmp_path, content, caps, outcome):
    assert small.run(faulty_reader, content, tmp_path, caps).startswith(outcome)


def test_a_failing_mutant_fails_the_test_and_is_kept(small, tmp_path):
    mutants = iter([b"refuse", b"raise", b"sound"])
    with pytest.raises(AssertionError, match="failed-1: raises ValueError in faulty_reader"):
        fuzz_in(small, tmp_path, "", faulty_reader, b"sound", lambda *_: next(mutants), rounds=3)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"raise"]
