"""`kill -9` of the embedded broker alone, which the gateway must start again."""

import os
import random
import signal
import time
from contextlib import suppress

from tests.support.fleet import afternoon, serving
from tests.support.gateway import eventually


def replaces(serve, killed):
    with suppress(ValueError):  # the pid is being written
        return serve.broker_pid() != killed and serve.is_healthy()
    return False


def test_kills_with_frames_on_their_way(tmp_path):
    chance, wearings = random.Random(0), {f"w{seed}": afternoon(seed) for seed in range(3)}
    with serving(tmp_path, wearings) as fleet:
        for reached in (50, 170, 220, 400):
            fleet.deliver(reached)
            fleet.send(reached + 40)
            time.sleep(chance.uniform(0, 0.05))
            os.kill(pid := fleet.serve.broker_pid(), signal.SIGKILL)
            fleet.check_acknowledged()
            eventually(lambda pid=pid: replaces(fleet.serve, pid))
        fleet.finish_and_check()
