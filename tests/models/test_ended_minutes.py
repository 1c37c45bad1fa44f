import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch_bridge.samples import regular_times
from stillwatch_models.ended_minutes import EndedMinute, describe, detect
from stillwatch_models.minute_cutter import MinuteSignal
from stillwatch_models.resample import resample
from stillwatch_models.scoring import load_models
from tests.support.days import simulated

KINDS = ("calm", "restless", "walking", "off_wrist")


def signal(kind, seed, gap_points):
    samples = simulated("2026-03-02T10:00:00Z", (kind, 1), seed=seed)
    grid = resample(samples.t_ns, samples.xyz, int(samples.t_ns[0]))
    grid[:, 400 : 400 + gap_points] = np.nan
    return MinuteSignal(0, grid, grid)


def worked_out(signals):
    minutes = [EndedMinute(each, each) for each in signals]
    detect(minutes, load_models())
    describe(minutes)
    return [(each.score, each.totals.tobytes(), repr(each.pose)) for each in minutes]


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(KINDS), st.integers(0, 99), st.sampled_from([0, 0, 70, 2000])),
        min_size=2,
        max_size=17,
    )
)
def test_no_minute_depends_on_its_company_to_the_last_bit(recipes):
    signals = [signal(*recipe) for recipe in recipes]
    assert worked_out(signals) == [worked_out([each])[0] for each in signals]


@settings(max_examples=100)
@given(st.integers(-2 * 10**9, 61 * 10**9), st.integers(3, 7000), st.sampled_from([50, 100, 200]))
def test_even_multiples_of_the_grids_rate_are_resampled_like_any_other(first_ns, count, rate_hz):
    t_ns = regular_times(first_ns, count, rate_hz)
    xyz = np.random.default_rng(count).normal(size=(count, 3)).astype(np.float32)
    uneven_ns = t_ns + (np.arange(count) == 1)  # a nanosecond is enough for the general way
    np.testing.assert_allclose(resample(t_ns, xyz, 0), resample(uneven_ns, xyz, 0), atol=1e-5)
