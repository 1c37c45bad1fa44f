import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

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
