import datetime as dt
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Samples
from stillwatch_models.classroom import ranking
from stillwatch_models.classroom.model import SHIPPED, shipped_model
from stillwatch_models.classroom.mornings import mornings
from stillwatch_models.classroom.roster import Pupil, read_roster
from stillwatch_models.classroom.screening import Recorded, screen
from stillwatch_models.classroom.tally import clipping_g, merged, tally
from stillwatch_models.classroom.timetable import read_timetable
from tests.support.school import (
    MIDDLES,
    MINUTES,
    NINE_S,
    TIMETABLE,
    at,
    direct_features,
    simulated_morning,
)

PERIODS = read_timetable(TIMETABLE.encode())


def morning_of(*chunks, timetable=PERIODS):
    (morning,) = mornings(tally(chunks), timetable, dt.UTC)
    return morning


def screened(*children):
    """Screen one class, of each child's chunks."""
    recorded = [Recorded(Pupil(str(n)), dt.UTC, tally(each)) for n, each in enumerate(children)]
    return screen(recorded, PERIODS, shipped_model())[0]


@pytest.mark.parametrize("rate_hz", [20, 32, 100])
def test_features_equal_a_direct_calculation(rate_hz):
    xyz = 1.3 * simulated_morning(1, plays=True, rate_hz=rate_hz)
    features = morning_of(at(xyz, rate_hz)).features
    assert features["whole"] == pytest.approx(direct_features(xyz, rate_hz, slice(None)), rel=1e-9)
    assert features["lessons"] == pytest.approx(direct_features(xyz, rate_hz, MIDDLES), rel=1e-9)
    assert len(features["whole"]) == 51
    assert features["lessons"]["MHR3.2"] > 0


@pytest.mark.parametrize("phase", range(4))
def test_a_peak_of_one_sample_counts_in_full_at_any_phase(phase):
    xyz = simulated_morning(1, rate_hz=100) / 2
    xyz[phase::100] = 0, 0, 3.3
    assert morning_of(at(xyz, 100)).features["lessons"]["MHR3.2"] == pytest.approx(0.01)


@given(st.lists(st.integers(0, 40_000), max_size=6))
def test_sums_do_not_depend_on_chunks(cuts):
    samples = at(simulated_morning(2, plays=True)[:40_000], start_s=NINE_S + 7)
    edges = [0, *sorted(cuts), len(samples)]
    pieces = tally(samples[a:b] for a, b in pairwise(edges))
    whole = tally([samples])
    for name in whole.dtype.names:
        np.testing.assert_allclose(pieces[name], whole[name], rtol=1e-9, atol=1e-9)


def test_the_middle_of_an_odd_lesson_begins_on_the_half_minute():
    xyz = simulated_morning(3, plays=True)
    timetable = read_timetable(b"start,end,kind\n9:00,9:45,lesson")
    direct = direct_features(xyz[31 * 600 : 59 * 600], 20, slice(None))
    assert morning_of(at(xyz), timetable=timetable).features["lessons"] == pytest.approx(direct)


def test_gaps_zeros_and_a_band_on_the_desk_are_left_out():
    xyz = simulated_morning(4, plays=True, off_from=35)
    xyz[1200:2400] = 0
    morning = morning_of(at(xyz)[:6000], at(xyz)[7200:])
    kept = [minute for minute in range(35) if minute not in (1, 5)]
    assert morning.features["whole"] == pytest.approx(direct_features(xyz, 20, kept))
    assert (len(morning.minutes), morning.off_minutes) == (33, 11)


def test_a_loggers_short_sleep_counts_as_stillness():
    samples = at(simulated_morning(5))
    before = Samples(samples.t_ns[:6000], samples.xyz[:6000], 20, int(samples.t_ns[12000]))
    assert len(morning_of(before, samples[12000:]).minutes) == MINUTES


def test_the_same_recording_twice_counts_once():
    once = tally([at(simulated_morning(6))])
    assert merged([once, once[10:]]).tobytes() == once.tobytes()


def test_clipping_is_found_by_declaration_or_by_the_readings():
    xyz = 1.5 * simulated_morning(7)
    assert clipping_g(tally([at(xyz)])) is None
    assert clipping_g(tally([at(xyz * 1.99 / np.abs(xyz).max())])) is None
    assert clipping_g(tally([at(xyz)], range_g=8)) is None
    assert clipping_g(tally([at(xyz / 9)], range_g=2)) == 2
    assert clipping_g(tally([at(xyz.clip(-2, 2))])) == 2


def test_a_clipped_class_loses_the_high_shares_and_is_told():
    calm = simulated_morning(8)[: 20 * 1200]
    result = screened([at((1.5 * simulated_morning(7)).clip(-2, 2))], [at(np.tile(calm, (3, 1)))])
    for child in result.children:
        features = child.days[0].morning.features["whole"]
        assert {"MHR1.6", "MHR2.0"} <= features.keys()
        assert not {"HR2.2", "MHR3.2", "VHR3.2"} & features.keys()
        assert 0 < child.verdict.score < 1
    assert any("clips at ±2 g" in warning for warning in result.warnings)


def test_the_first_valid_day_counts_and_later_ones_are_compared():
    def days(seed, *plays):
        return [
            at(simulated_morning(seed + 100 * day, each), start_s=NINE_S + 86400 * day)
            for day, each in enumerate(plays)
        ]

    late = days(20, True, False)
    result = screened(
        days(0, True, True),
        days(1, True, False),
        [late[0][:6000], late[1]],
        *(days(seed, False, False) for seed in range(2, 10)),
    )
    steady, once, late_comer = result.children[:3]
    assert [child.flag for child in (steady, once, late_comer)] == [True, True, False]
    assert [child.agrees(child.days[1]) for child in (steady, once)] == [True, False]
    assert late_comer.days[0].morning.date == dt.date(2026, 3, 3)
    assert (result.agreement.children, result.agreement.same_outcome) == (10, 9)
    assert any("2 dates" in warning for warning in result.warnings)


def test_a_small_class_gets_no_percentiles_and_no_flags():
    result = screened(*([at(simulated_morning(seed, seed == 0))] for seed in range(7)))
    assert [(child.standing, child.flag) for child in result.children] == [(None, False)] * 7
    assert "too small" in result.warnings[0]


@given(st.lists(st.floats(-9, 0), min_size=8, max_size=40))
def test_percentiles_follow_movement_and_average_fifty(movements):
    movements.sort()
    places = [
        ranking.standing(own, movements[:n] + movements[n + 1 :]) for n, own in enumerate(movements)
    ]
    percentiles = [place.percentile for place in places]
    assert percentiles == sorted(percentiles)
    assert np.mean(percentiles) == pytest.approx(50, abs=0.06)
    assert all(place.percentile >= 50 for place in places if place.stands_out)


def test_flags_by_chance_match_what_ordinary_classes_get():
    classes = np.random.default_rng(1).normal(0, 0.7, (150, 30)).tolist()
    flags = [
        sum(
            ranking.standing(own, each[:n] + each[n + 1 :]).stands_out for n, own in enumerate(each)
        )
        for each in classes
    ]
    promised = np.mean([ranking.flags_by_chance(each) for each in classes[:30]])
    assert np.mean(flags) == pytest.approx(promised, abs=0.35)
    assert 1 < promised < 2.5


def test_the_shipped_model_tells_the_tables_two_groups_apart_and_flags_neither():
    model = shipped_model()
    cases, controls = (
        model.judge({name: means[side] for name, means in model.details.groups.items()})
        for side in (0, 1)
    )
    assert cases.score > 0.6 > 0.5 > controls.score
    assert not any((cases.flags, cases.is_outside, controls.is_outside))
    assert model.judge(dict.fromkeys(model.card.inputs, 0.0)).is_outside
    assert "ten children with ADHD" in model.card.limits[0]
    assert "another device" in model.card.limits[0]


def test_the_seed_rebuilds_the_shipped_model(tmp_path):
    pytest.importorskip("sklearn")
    from stillwatch_models.classroom.rebuild import main

    main(["--out", str(tmp_path)])
    for name in ("classroom.onnx", "classroom.json"):
        assert (tmp_path / name).read_bytes() == (SHIPPED / name).read_bytes()


def test_a_timetable_is_read_as_people_write_it():
    typed = " Start ;End;Kind\n9.00 AM; 9:20 ;Lesson \n9h20;09:26:00;RECESS\n9.26;9:46 am;lesson\n"
    assert read_timetable(typed.encode("utf-16")).periods == PERIODS.periods


def test_a_dated_time_keeps_its_date_and_offset():
    table = b"start,end,kind\n2026-03-02T04:00-05:00,2026-03-02T04:40-05:00,lesson"
    assert read_timetable(table).spans(dt.UTC) == [(NINE_S, NINE_S + 2400)]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("9:00,9:40,lesson,\n9:30,9:50,break,", "row 3 .* overlaps row 2"),
        ("9:00,9:40,lesson,2a\n9:00,9:40,lesson,2b\n9:39,9:50,break,2 A", "row 4 .* row 2"),
        ("12:30,1:10,lesson,", "row 2, column end.*1:10 PM"),
        ("9:00,9:40,maths,", "row 2, column kind"),
        ("9:00,soon,lesson,", "row 2, column end"),
        ("9:00,9:40,break,", "no lesson"),
        ("2926-03-02 9:00,9:40,lesson,", "row 2, column start"),
    ],
)
def test_a_faulty_timetable_is_reported_by_row(rows, said):
    with pytest.raises(BadInput, match=said):
        read_timetable(f"start,end,kind,class\n{rows}".encode())


def test_doubled_names_are_reported_by_row_however_they_are_typed():
    with pytest.raises(BadInput, match=r"row 4 repeats .* row 2"):
        read_roster("Name\nZoë  Ng\nZoe Ng\n zoe\N{COMBINING DIAERESIS} ng ".encode())


@pytest.mark.parametrize("cell", ["", "No", "n", "0", "FALSE", "not yet", "Refused 2/3", "-", "?"])
def test_a_refusal_is_no_consent(cell):
    pupils = read_roster(f"wearer,consent\nA,{cell}\nB,Signed by mother".encode())
    assert [pupil.consent for pupil in pupils] == ["", "Signed by mother"]


def test_a_consent_column_that_nobody_filled_in_is_no_consent():
    assert read_roster(b"wearer,consent\nA")[0].consent == ""
    assert read_roster(b"wearer\nA")[0].consent is None
