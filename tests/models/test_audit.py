import itertools
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_models.study.audit.rules import RULES, broken_in_parts, broken_rules, faulty_minutes
from stillwatch_models.study.audit.search import Recorded, search_windows
from stillwatch_models.study.audit.windows import WINDOWS, Window, nearest_the_ideal, pareto_front
from stillwatch_models.study.counts import MinuteCounts, Scale

EVENING = Window(16, 23)


def lively(minutes):
    return 100.0 + np.arange(minutes) % 50


def broken(segment):
    return [
        name for name, broke in zip(RULES, broken_rules(segment[None])[0], strict=True) if broke
    ]


def subject(counts, name="a", scale=Scale.ACTIWATCH, without=slice(0)):
    minutes = np.delete(np.arange(len(counts)), without)
    days = MinuteCounts(20_000 * 1440 + minutes, counts[minutes], UTC, scale).days()
    return Recorded(name, "adhd", days, scale)


@pytest.mark.parametrize(
    ("value", "minutes", "rules"),
    [
        (0, 180, ["zero_run", "low_run"]),
        (0, 179, ["low_run"]),
        (np.nan, 120, ["low_run"]),
        (10, 120, ["low_run"]),
        (10, 119, []),
        (11, 60, ["stuck"]),
        (11, 59, []),
        (7679, 1, []),
        (7680, 1, ["ceiling"]),
        (8000, 1, ["ceiling"]),
        (8001, 1, []),
    ],
)
def test_each_rule_starts_at_the_papers_limit_and_marks_its_minutes(value, minutes, rules):
    segment = lively(420)
    segment[30 : 30 + minutes] = value
    assert broken(segment) == rules
    marked = np.flatnonzero(faulty_minutes(segment)).tolist()
    assert marked == (list(range(30, 30 + minutes)) if rules else [])


def test_the_rules_on_a_whole_segment():
    seven_in_ten = lively(420) * (np.arange(420) % 10 >= 7)
    assert broken(seven_in_ten) == []
    seven_in_ten[7] = 0
    assert broken(seven_in_ten) == ["mostly_zero"]
    assert broken(np.tile([5.0, 20], 210)) == ["flat"]
    assert broken(np.tile([5.0, 21], 210)) == []


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 5, 15, 300, 7700]), st.integers(1, 200)),
        min_size=1,
        max_size=30,
    )
)
def test_every_window_is_judged_as_a_plain_loop_would(spells):
    day = np.resize(np.repeat(*np.array(spells).T), 1440).astype(float)
    found = broken_in_parts(day[None], [window.minutes for window in WINDOWS])[0]

    def longest(values):
        return max((len(list(run)) for key, run in itertools.groupby(values) if key), default=0)

    for window, rules in zip(WINDOWS, found, strict=True):
        part = day[window.minutes]
        assert rules.tolist() == [
            longest((part == 0).tolist()) >= 180,
            longest((part <= 10).tolist()) >= 120,
            longest((part * (part > 10)).tolist()) >= 60,
            7700 in part,
            np.mean(part == 0) > 0.7,
            part.max() <= 20,
        ]


@given(st.lists(st.integers(0, 40), min_size=78, max_size=78))
def test_the_front_beats_everything_else_and_holds_the_best(totals):
    kept = dict(zip(WINDOWS, totals, strict=True))
    front = pareto_front(kept)
    for window in WINDOWS:
        rivals = [w for w in front if w.hours >= window.hours and kept[w] >= kept[window]]
        beaten = any((w.hours, kept[w]) != (window.hours, kept[window]) for w in rivals)
        assert beaten == (window not in front)
    assert nearest_the_ideal(kept, 40) in front


def test_a_window_that_keeps_nobody_is_not_the_best():
    assert nearest_the_ideal(dict.fromkeys(WINDOWS, 0) | {EVENING: 4}, 4) == EVENING


def test_the_first_six_good_days_in_a_row_are_used():
    counts = lively(12 * 1440)
    counts[2 * 1440 + 7 * 60 : 3 * 1440] = 0
    audit = search_windows([subject(counts)])
    assert audit.days_used(audit.subjects[0]) == [3, 4, 5, 6, 7, 8]


def test_days_on_either_side_of_a_missing_day_are_not_in_a_row():
    audit = search_windows([subject(lively(8 * 1440), without=slice(4 * 1440, 5 * 1440))])
    assert audit.complete_days() == {"adhd": 7}
    assert ": 4, of the 6 needed (days between" in audit.why_left_out(audit.subjects[0])


@pytest.mark.parametrize(
    ("scale", "beyond", "kept"),
    [(Scale.ACTIWATCH, 0, 0), (Scale.UNNAMED, 0, 0), (Scale.UNNAMED, 9, 1), (Scale.RAW, 0, 1)],
)
def test_the_actiwatchs_ceiling_is_no_fault_on_another_scale(scale, beyond, kept):
    counts = lively(6 * 1440)
    counts[7 * 60 : 1440 : 180] = 7800
    counts[1440 : 1440 + beyond] = 9000
    audit = search_windows([subject(counts, scale=scale)])
    assert len(audit.kept[audit.best]) == len(audit.warnings) == kept


def test_mixed_scales_are_pointed_out():
    audit = search_windows([subject(lively(1440)), subject(lively(1440), "b", Scale.RAW)])
    assert "mixes Actiwatch counts and counts made from raw samples" in audit.warnings[0]
