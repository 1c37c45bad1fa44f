import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.samples import MINUTE_NS, regular_times
from stillwatch_models.resample import resample
from stillwatch_models.scoring import load_models
from stillwatch_models.simulate import KINDS, simulate


def scores(kind, rate_hz, minutes=20):
    xyz = simulate(kind, minutes * 60, rate_hz, np.random.default_rng(1))
    t_ns = regular_times(0, len(xyz), rate_hz)
    results = [
        load_models().score_minute(resample(t_ns, xyz, n * MINUTE_NS)) for n in range(minutes)
    ]
    return np.array([(result.p_quiet, result.risk) for result in results]).T


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seconds", "count"), [(0, 0), (0.08, 1), (60, 750)])
def test_a_seed_gives_the_same_samples_in_g(kind, seconds, count):
    first, again = (simulate(kind, seconds, 12.5, np.random.default_rng(3)) for _ in range(2))
    assert (first.shape, first.dtype) == ((count, 3), np.float32)
    np.testing.assert_array_equal(first, again)
    if seconds == 60:
        assert np.linalg.norm(first.mean(axis=0)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("rate_hz", [12.5, 25, 100])
def test_the_shipped_models_read_each_kind_as_it_is_meant(rate_hz):
    reference = load_models().reference
    p_quiet, risk = scores("calm", rate_hz)
    assert p_quiet.min() > 0.9
    assert risk.max() < reference[75]
    assert np.ptp(risk) > 0.05
    p_quiet, risk = scores("restless", rate_hz)
    assert p_quiet.min() > 0.6
    assert risk.min() > reference[99]
    for kind in ("walking", "running"):
        assert scores(kind, rate_hz, minutes=5)[0].max() < 0.2


def test_a_sleeper_turns_over_and_a_watch_on_a_table_does_not():
    asleep, off = (
        simulate(k, 3600, 12.5, np.random.default_rng(0)) for k in ("asleep", "off_wrist")
    )
    assert np.ptp(asleep, axis=0).max() > 0.2
    assert np.ptp(off, axis=0).max() < 0.05


def test_an_unknown_kind_is_refused_with_the_choices():
    with pytest.raises(BadInput, match="calm, restless"):
        simulate("swimming", 1, 50, np.random.default_rng(0))
