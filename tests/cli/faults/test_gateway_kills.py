"""`kill -9` of the gateway, while the minutes, windows and prompts of wearers fall together."""

import os
import random
import signal
import time
from datetime import datetime

from tests.support.fleet import START, afternoon, serving

KILLS = 20
WEARERS = 10  # enough for the gateway to put their windows off while minutes close
FRAME_S = 30


def moments(wearing, chance):
    """Return frame counts: the end of each 600 s window, each prompt, and some by chance."""
    start, count = datetime.fromisoformat(START), len(wearing.frames)
    prompted = [(datetime.fromisoformat(at) - start).seconds // 60 for at in wearing.prompt_times]
    busy = {minute * 60 // FRAME_S for minute in (*range(10, 91, 10), *prompted)}
    return sorted([*busy, *chance.sample(sorted(set(range(2, count)) - busy), KILLS - len(busy))])


def test_twenty_kills_at_seeded_moments(tmp_path):
    chance, wearings = (
        random.Random(0),
        {f"w{n}": afternoon(n % 3, FRAME_S) for n in range(WEARERS)},
    )
    times = [wearing.prompt_times for wearing in wearings.values()]
    assert all(len(each) == 2 and each == times[0] for each in times)
    with serving(tmp_path, wearings) as fleet:
        for kill, reached in enumerate(moments(wearings["w0"], chance)):
            if chance.random() < 0.5:
                # The minute is stored, and the work on its windows may still be put off.
                fleet.deliver(reached)
            else:
                fleet.deliver(reached - 1)
                fleet.send(reached + chance.choice([0, 1, 4]))
                time.sleep(0.4 * chance.random() ** 2)
            if kill % 4 == 3:  # as when the whole service is killed
                os.kill(fleet.serve.broker_pid(), signal.SIGKILL)
            assert fleet.serve.stop(signal.SIGKILL) == -signal.SIGKILL
            fleet.check_acknowledged()
            fleet.serve.start()
        fleet.finish_and_check()
