from datetime import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_models.records import Context, Tally
from stillwatch_server.clinic import words
from stillwatch_server.clinic.filters import Filters
from stillwatch_server.clinic.selection import mean_by_group
from stillwatch_server.clinic.statistics import (
    difference_interval,
    mean_score,
    percent_below,
    reference_percentile,
)

scores = st.integers(0, 1000).map(lambda thousandths: thousandths / 1000)
periods = st.lists(scores, min_size=5, max_size=30)


@pytest.mark.parametrize(("days_a", "days_b"), [(5, 5), (7, 14)])
def test_the_interval_holds_the_true_difference_about_19_times_in_20(days_a, days_b):
    rng = np.random.default_rng(1)
    intervals = [
        difference_interval(rng.normal(0.5, 0.06, days_a), rng.normal(0.4, 0.06, days_b))
        for _ in range(400)
    ]
    assert 0.92 <= np.mean([low <= -0.1 <= high for low, high in intervals]) <= 0.98


@given(periods, periods)
def test_the_interval_holds_the_difference_seen_in_any_order_of_days(a, b):
    low, high = difference_interval(a, b)
    assert low - 0.001 <= np.mean(b) - np.mean(a) <= high + 0.001
    assert difference_interval(a[::-1], b[::-1]) == (low, high)


@given(st.lists(scores, min_size=1, max_size=200))
def test_means_are_rounded_as_the_store_rounds_them(risks):
    tally = Tally()
    for risk in risks:
        tally.add(Context.QUIET, risk, "model")
    stored = tally.day(None).risk
    assert mean_score(risks) == stored
    assert mean_by_group(np.zeros(len(risks), int), np.array(risks), 1)[0] == stored


def test_ranks():
    assert percent_below(0.2, np.array([0.1, 0.2, 0.3, 0.4, 0.5])) == 30
    reference = {5: 0.1, 50: 0.3, 99: 0.7}
    assert [reference_percentile(score, reference) for score in (0, 0.3, 0.6, 1)] == [5, 50, 87, 99]


@given(st.times(), st.times())
def test_a_window_and_its_reverse_share_out_the_day(since, until):
    clock, one = np.arange(1440), Filters(since=since, until=until)
    inside, outside = (f.passed_by_clock(clock) for f in (one, Filters(since=until, until=since)))
    assert inside.all() if one.since == one.until else (inside ^ outside).all()
    assert inside[60 * since.hour + since.minute]


def test_a_window_with_one_end_stops_at_midnight():
    assert Filters(since=time(22)).passed_by_clock(np.arange(1440)).sum() == 120
    assert Filters(until=time(3)).passed_by_clock(np.arange(1440)).sum() == 180


def test_an_interval_that_nearly_touches_zero_shows_its_side():
    assert [words.signed(n) for n in (0.004, -0.0, 0.25)] == ["+0.004", "+0.00", "+0.25"]
