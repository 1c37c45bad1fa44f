import shutil
import signal
from contextlib import closing
from datetime import UTC

import pytest

from stillwatch_models import analyser, second_core
from stillwatch_models.analyser import Analyser
from stillwatch_models.ended_minutes import detect
from stillwatch_models.scoring import SHIPPED, load_models
from tests.support.days import simulated
from tests.support.gateway import eventually

SAMPLES = simulated("2026-03-02T10:00:00Z", ("calm", 30), ("walking", 5), ("off_wrist", 70))


@pytest.fixture
def helper(monkeypatch):
    monkeypatch.setattr(second_core.os, "cpu_count", lambda: 2)
    with closing(second_core.SecondCore()) as started:
        started.start()
        eventually(lambda: started.is_ready)
        yield started


def ended():
    return list(Analyser(UTC, load_models()).cut(SAMPLES))[28:38]


def test_its_results_are_the_callers_own_to_the_last_bit(helper):
    theirs, ours = ended(), ended()
    helper.swap(theirs, load_models())
    helper.swap([], load_models())
    detect(ours, load_models())
    assert [(m.score, m.p_quiet, repr(m.pose)) for m in theirs] == [
        (m.score, m.p_quiet, repr(m.pose)) for m in ours
    ]


def test_a_model_that_is_gone_from_the_disk_is_left_to_the_caller(helper, tmp_path):
    models, minutes = load_models(shutil.copytree(SHIPPED, tmp_path / "model")), ended()
    shutil.rmtree(tmp_path / "model")
    helper.swap(minutes, models)
    helper.swap([], models)
    assert ([minute.score for minute in minutes], helper.is_ready) == ([None] * 10, True)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_run_gives_what_pushes_give_even_if_the_process_dies(helper, monkeypatch, is_killed):
    monkeypatch.setattr(analyser, "SecondCore", lambda: helper)

    def chunks():
        for first in range(0, len(SAMPLES), 10_000):
            if is_killed and first == 80_000:
                helper._process.send_signal(signal.SIGKILL)
            yield SAMPLES[first : first + 10_000]

    outputs = [each for batch in Analyser(UTC, load_models()).run(chunks()) for each in batch]
    assert outputs == Analyser(UTC, load_models()).push(SAMPLES)


def test_the_process_ends_with_its_caller(helper):
    helper._link.close()
    assert helper._process.wait(60) == 0
