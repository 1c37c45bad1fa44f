from datetime import datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stillwatch
from stillwatch import Context, Minute, Prompt, PromptSettings
from stillwatch_edge.pipeline import prompt_reference
from stillwatch_edge.prompts import PromptRules
from tests.support.days import ns, of_type, replayed
from tests.support.needs import EXAM, shared
from tests.support.recordings import wisdm_stream

REFERENCE = {10: 0.03, 75: 0.42, 90: 0.56}
CALM, HIGH, WALKING, ON_A_TABLE = [0.2, 0.3, 0.25], [0.8], [None], [0.02]


def minute(start, risk, model="model"):
    context = Context.ACTIVE if risk is None else Context.QUIET
    return Minute(start, 1, context, 0.9, risk, model)


def prompts(risks, start="2026-03-02T08:00:00+01:00", threshold_raise=0, **settings):
    rules, start, limits = PromptRules(), datetime.fromisoformat(start), PromptSettings(**settings)
    found = (
        rules.observe(
            minute(start + timedelta(minutes=i), risk), limits, REFERENCE, threshold_raise
        )
        for i, risk in enumerate(risks)
    )
    return [prompt for prompt in found if prompt]


def times(found):
    return [f"{prompt.at:%H:%M}" for prompt in found]


def test_one_long_episode_gets_one_prompt_with_a_readable_reason():
    [prompt] = prompts(CALM * 40 + HIGH * 90)
    assert (f"{prompt.at:%H:%M}", prompt.risk) == ("10:06", 0.8)
    assert prompt.reason == (
        "For about 6 minutes of sitting or quiet time, there has been more movement than is "
        "usual for this child."
    )


def test_one_calmer_minute_does_not_start_the_count_again():
    assert times(prompts(CALM * 20 + HIGH * 3 + [0.2] + HIGH * 3)) == ["09:07"]


@pytest.mark.parametrize("rest", [CALM, WALKING])
def test_short_bursts_do_not_prompt(rest):
    assert prompts(CALM * 20 + (HIGH * 5 + rest) * 10) == []


def test_a_child_is_compared_with_itself_once_there_is_enough():
    lively = [0.7, 0.75, 0.8] * 100
    [first] = prompts(lively + CALM * 3 + lively)
    assert "not known yet" in first.reason
    assert len(prompts(lively + CALM * 3 + [0.95] * 6)) == 2


def test_a_watch_on_a_table_does_not_make_ordinary_sitting_look_high():
    assert prompts(ON_A_TABLE * 50 + [0.5] * 40) == []


def test_a_very_still_child_is_not_flagged_for_ordinary_movement():
    assert prompts([0.05] * 60 + [0.35] * 20) == []


def test_minutes_corrected_to_sleep_leave_the_baseline():
    rules, start = PromptRules(), datetime.fromisoformat("2026-03-02T20:00:00Z")
    starts = [start + timedelta(minutes=index) for index in range(40)]
    for at in starts:
        rules.observe(minute(at, 0.1), PromptSettings(), REFERENCE)
    for at in starts[10:]:
        rules.observe(Minute(at, 1, Context.SLEEP, 1, None, "model"), PromptSettings(), REFERENCE)
    assert len(rules.baseline_logits) == 10


def test_a_new_model_starts_a_new_baseline():
    rules, start = PromptRules(), datetime.fromisoformat("2026-03-02T10:00:00Z")
    for index, model in enumerate(["old"] * 40 + ["new"] * 2):
        seen = minute(start + timedelta(minutes=index), 0.2, model)
        rules.observe(seen, PromptSettings(), REFERENCE)
    assert len(rules.baseline_logits) == 2


def test_an_episode_inside_the_cool_down_waits_for_its_end():
    risks = CALM * 20 + HIGH * 6 + CALM * 3 + HIGH * 40
    assert times(prompts(risks)) == ["09:06", "09:36"]
    assert times(prompts(risks, cooldown_minutes=0)) == ["09:06", "09:21"]


def test_the_budget_is_three_a_day_and_night_is_quiet():
    hourly = CALM * 20 + (HIGH * 15 + CALM * 15) * 30
    assert times(prompts(hourly)) == ["09:06", "10:06", "11:06", "07:06", "08:06", "09:06"]
    assert times(prompts(hourly, daily_budget=1, night_end="8:30")) == ["09:06", "09:06"]
    assert prompts(hourly, daily_budget=0) == []


def test_a_cohort_model_prompts_only_on_the_cases_side():
    models = SimpleNamespace(scores_slots=True, reference={10: 0.01, 75: 0.1, 90: 0.18, 99: 0.6})
    assert prompt_reference(models) == {10: 0.01, 75: 0.5, 90: 0.5, 99: 0.6}


def test_a_raised_threshold_asks_for_more():
    assert prompts(CALM * 20 + [0.55] * 10)
    assert not prompts(CALM * 20 + [0.55] * 10, threshold_raise=0.8)


@given(
    spells=st.lists(st.tuples(st.none() | st.floats(0, 1), st.integers(1, 40)), max_size=60),
    budget=st.integers(0, 4),
    cooldown=st.integers(0, 90),
)
def test_the_limits_hold_for_any_day(spells, budget, cooldown):
    risks = [risk for risk, minutes in spells for _ in range(minutes)]
    found = prompts(risks, daily_budget=budget, cooldown_minutes=cooldown)
    dates = [prompt.at.date() for prompt in found]
    assert all(dates.count(date) <= budget for date in dates)
    assert all(b.at - a.at >= timedelta(minutes=cooldown) for a, b in pairwise(found))
    assert all(7 <= prompt.at.hour < 21 for prompt in found)


@pytest.mark.parametrize(("activities", "expected"), [("G", 1), ("AC", 0)])
def test_after_a_real_exam_hand_movement_prompts_and_walking_does_not(activities, expected):
    first_ns, end_ns = ns("2018-10-13T09:00:00-05:00"), ns("2018-10-13T10:30:00-05:00")
    exam = [
        chunk[slice(*np.searchsorted(chunk.t_ns, [first_ns, end_ns]))]
        for chunk in stillwatch.read(shared(EXAM))
    ]
    records = replayed(*exam, wisdm_stream(activities, 10, end_ns), tz="America/Chicago")
    assert len(of_type(Prompt, records)) == expected
