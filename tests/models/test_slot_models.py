from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch import window_features
from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import Samples
from stillwatch_models.analyser import Analyser, AnalyserState
from stillwatch_models.features import FEATURE_NAMES
from stillwatch_models.records import Minute
from stillwatch_models.scoring import load_models
from stillwatch_models.state import pack_state, unpack_state
from stillwatch_models.windows import SlotFeatures, feature_words
from tests.support.days import of_type, simulated
from tests.support.slot_model import write_slot_model

START = "2026-03-02T10:00:00Z"
MIXED = simulated(START, ("restless", 6), ("walking", 6), ("calm", 28), rate_hz=50)
Y_SD = FEATURE_NAMES.index("y_sd")


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    write_slot_model(folder := tmp_path_factory.mktemp("model"))
    return load_models(folder)


def minutes(analyser, samples):
    return of_type(Minute, analyser.push(samples))


def test_a_minutes_risk_is_the_model_on_the_trailing_quiet_windows(models):
    found = minutes(Analyser(UTC, models), MIXED)
    by_minute = window_features(MIXED.xyz, 50, 5)[0][:, Y_SD].reshape(40, 12).mean(axis=1)
    by_minute[6:12] = np.nan
    expected = [np.tanh(np.nanmean(by_minute[max(0, n - 29) : n + 1])) for n in range(40)]
    assert [minute.risk is None for minute in found] == list(np.isnan(by_minute))
    for minute, risk in zip(found, expected, strict=True):
        assert minute.risk in (None, pytest.approx(risk, abs=0.002))
    assert found[0].drivers[0] > 1
    assert found[0].drivers[1:] == (0,)
    assert {minute.model for minute in found} == {models.risk_name}


def test_a_long_window_is_quiet_only_if_all_its_minutes_are(models):
    [slot] = of_type(SlotFeatures, Analyser(UTC, models, features=True).push(MIXED))
    third = window_features(MIXED.xyz, 50, 600)[0][2, Y_SD]
    assert slot.quiet_values[144 + Y_SD] == pytest.approx(third, rel=0.01)
    assert slot.values[144 + Y_SD] > 1.2 * third


@settings(max_examples=6)
@given(cuts=st.lists(st.floats(0, 1), max_size=6))
def test_no_chunking_pause_or_restart_changes_a_risk(models, cuts):
    samples = simulated("2026-03-02T10:19:30Z", ("restless", 11), ("walking", 1), ("calm", 2))
    whole, analyser = Analyser(UTC, models), Analyser(UTC, models)
    expected, outputs, first = whole.push(samples) + whole.flush(), [], 0
    for stop in [*sorted(int(cut * len(samples)) for cut in cuts), len(samples)]:
        outputs += analyser.push(samples[first:stop]) + analyser.flush()
        analyser.state = AnalyserState.from_dict(unpack_state(pack_state(analyser.state)))
        first = stop
    assert {each.key: each for each in outputs} == {each.key: each for each in expected}


def test_after_a_switch_the_risk_is_as_if_the_model_had_always_been_there(models):
    switched = Analyser(UTC, load_models(), features=True)
    switched.push(MIXED[:45_000])
    switched.models = models
    assert minutes(switched, MIXED[45_000:]) == minutes(Analyser(UTC, models), MIXED)[15:]


def test_yesterday_is_not_in_the_trailing_half_hour(models):
    analyser, calm = Analyser(UTC, models), simulated("2026-03-05T00:00:00Z", ("calm", 2))
    analyser.push(simulated("2026-03-02T23:55:00Z", ("restless", 5)))
    assert minutes(analyser, calm)[-1].risk == minutes(Analyser(UTC, models), calm)[-1].risk


def test_time_off_the_wrist_does_not_dilute_what_follows(models):
    samples = simulated(START, ("off_wrist", 70), ("restless", 3), rate_hz=12.5)
    assert minutes(Analyser(UTC, models), samples)[-1].risk > 0.1


def test_a_loggers_idle_sleep_counts_as_stillness(models):
    before = simulated(START, ("restless", 3))
    after = replace(before, t_ns=before.t_ns + 12 * 60 * 10**9)
    analyser = Analyser(UTC, models)
    awake = minutes(analyser, replace(before, idle_until_ns=int(after.t_ns[0])))[-1]
    assert minutes(analyser, after)[8].risk == pytest.approx(awake.risk / 4, rel=0.1)


def test_a_minute_without_a_whole_window_gets_no_invented_score(models):
    samples = simulated(START, ("calm", 3))
    kept = np.arange(len(samples)) % 125 < 90
    found = minutes(Analyser(UTC, models), Samples(samples.t_ns[kept], samples.xyz[kept], 25))
    assert {(minute.context, minute.risk) for minute in found} == {("no_data", None)}


def test_a_model_that_a_gap_would_break_is_refused(tmp_path):
    write_slot_model(tmp_path, "y_sd_600s")
    with pytest.raises(BadInput, match="no score when the 60 s and 600 s features are NaN"):
        load_models(tmp_path)


def test_a_feature_has_words():
    assert feature_words("x_fft_zero_crossings_60s") == (
        "zero crossings of the x axis's spectrum over 60 s"
    )
