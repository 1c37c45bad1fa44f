"""The network in the pipeline, in the store, and under `explain`."""

import json
from dataclasses import replace
from datetime import UTC
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stillwatch.commands.explain import explain
from stillwatch.commands.replay import replay
from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from stillwatch_bridge.samples import Samples
from stillwatch_models.analyser import Analyser, AnalyserState
from stillwatch_models.records import Fragment
from stillwatch_models.scoring import load_models
from stillwatch_models.spectrogram.images import Framing
from stillwatch_models.spectrogram.model import load_fragment_model
from stillwatch_models.spectrogram.reading import read_series
from stillwatch_models.state import pack_state, unpack_state
from tests.support.cohorts import count_days, write_counts, write_samples
from tests.support.days import of_type, replayed
from tests.support.slot_model import write_slot_model
from tests.support.spectrogram import RHYTHM_HZ, swaying, write_listener

SWAYING = swaying(13, 0.1, start="2026-03-02T08:58:00Z")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_listener(tmp_path_factory.mktemp("model"))


def part(samples, kept):
    return Samples(samples.t_ns[kept], samples.xyz[kept], samples.rate_hz)


def test_each_fragment_is_scored_as_it_closes_and_nothing_else_changes(folder):
    analyser = Analyser(UTC, load_models(folder))
    assert not of_type(Fragment, analyser.push(part(SWAYING, slice(7 * 600 - 5))))
    (first,) = of_type(Fragment, analyser.push(part(SWAYING, slice(7 * 600 - 5, 7 * 600))))
    assert first.as_dict() == {
        **{"type": "fragment", "start": "2026-03-02T09:00:00+00:00", "minutes": 5},
        **{"score": pytest.approx(1, abs=0.01), "model": analyser.models.fragment.name},
    }
    records = replayed(SWAYING, model=folder)
    assert [each for each in records if not isinstance(each, Fragment)] == replayed(SWAYING)


def test_the_pipeline_scores_what_training_would_have_seen(tmp_path):
    folder, samples = write_listener(tmp_path / "model", gain=0.5), swaying(15, 0.02)
    recording = open_recording(write_samples(tmp_path / "a.csv", samples), tz="UTC")
    trained_on = load_fragment_model(folder).scores(
        read_series([recording])[0].images(Framing(300))
    )
    live = of_type(Fragment, replayed(*recording.samples(), model=folder))
    assert [each.score for each in live] == pytest.approx(trained_on, abs=0.0006)
    assert not any(each.occlusion for each in live)


@settings(max_examples=6)
@given(st.lists(st.integers(1, len(SWAYING) - 1), max_size=5, unique=True))
def test_chunks_flushes_and_restarts_change_nothing(folder, cuts):
    models = load_models(folder)
    analyser, outputs = Analyser(UTC, models), []
    for first, stop in pairwise([0, *sorted(cuts), len(SWAYING)]):
        outputs += analyser.push(part(SWAYING, slice(first, stop)))
        analyser.flush()
        analyser.state = AnalyserState.from_dict(unpack_state(pack_state(analyser.state)))
    assert outputs == Analyser(UTC, models).push(SWAYING)
    assert len(of_type(Fragment, outputs)) == 2


def test_a_fragment_with_a_gap_or_in_the_other_period_is_not_scored(folder):
    gappy = part(SWAYING, np.r_[:2000, 2030 : len(SWAYING)])
    assert [each.start.minute for each in of_type(Fragment, replayed(gappy, model=folder))] == [5]
    assert not of_type(Fragment, replayed(SWAYING, model=folder, tz="America/Chicago"))


def test_a_score_is_taken_back_when_the_watch_turns_out_to_lie_on_a_table(folder):
    lying = swaying(65, 0, noise_g=0.002)
    early = of_type(Fragment, replayed(part(lying, slice(600 * 30)), model=folder))
    assert [each.score for each in early] == [0] * 6
    final = of_type(Fragment, replayed(lying, model=folder))
    assert [(each.score, each.occlusion) for each in final] == [(None, b"")] * 13


def test_a_new_model_starts_with_a_fragment_of_its_own_and_old_ones_are_forgotten(folder, tmp_path):
    analyser = Analyser(UTC, load_models(write_listener(tmp_path, Framing(1800))))
    analyser.push(part(SWAYING, slice(600 * 9)))
    analyser.models = load_models(folder)
    assert not of_type(Fragment, analyser.push(part(SWAYING, slice(600 * 9, None))))
    later = swaying(5, 0.1, start="2026-03-02T09:15:00Z")
    assert len(of_type(Fragment, analyser.push(later))) == len(analyser.state.fragments.closed) == 1
    analyser.models = replace(analyser.models, fragment=None)
    analyser.push(swaying(1, 0.1, start="2026-03-02T21:30:00Z"))
    assert not analyser.state.fragments.closed


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"framing": Framing(10800, step_s=60)}, "trained on activity counts"),
        ({"training": {}}, "training.framing"),
        ({"training": {"framing": {"fragment_s": 7}}}, "no such fragments"),
        ({"span": "day"}, "not Stillwatch's spectrograms"),
    ],
)
def test_a_network_that_the_pipeline_cannot_run_is_refused(tmp_path, changes, words):
    with pytest.raises(BadInput, match=words):
        load_models(write_listener(tmp_path, **changes))


def test_explain_puts_the_rhythm_on_labelled_axes(folder, tmp_path, capsys):
    file = write_samples(tmp_path / "a.csv", SWAYING)
    explain(file, folder, tz="UTC", json=True)
    found = json.loads(capsys.readouterr().out)
    assert (found["windows"], found["positive"], found["mapped"], found["score"]) == (
        2,
        2,
        2,
        0.881,
    )
    assert found["fit"]["dominant"]["frequency_hz"] == pytest.approx(RHYTHM_HZ, abs=0.015)
    assert np.shape(found["map"]) == (len(found["frequencies_hz"]), len(found["times_min"]))
    explain(file, folder, tmp_path / "map.html", tz="UTC")
    printed = capsys.readouterr().out
    assert all(line.startswith("   0.202 |") for line in printed.splitlines() if "@@@" in line)
    assert "@@@" in printed
    for text in (printed, (tmp_path / "map.html").read_text()):
        assert "Frequency (Hz)" in text
        assert "Time in the fragment (minutes)" in text
        assert "no diagnosis" in text
    replay(file, "UTC", model=folder, data=tmp_path)
    assert "2 of 2 fragments positive" in capsys.readouterr().out


def test_explain_draws_no_map_without_a_confident_window(tmp_path, capsys):
    file = write_samples(tmp_path / "a.csv", SWAYING)
    explain(file, write_listener(tmp_path / "unsure", gain=0.1), tz="UTC", json=True)
    found = json.loads(capsys.readouterr().out)
    assert (found["map"], found["fit"], found["confident"]) == (None, None, 0)
    assert "90% confidence" in found["warnings"][0]


def test_explain_refuses_what_it_cannot_map(folder, tmp_path):
    short = write_samples(tmp_path / "short.csv", swaying(3, 0.1))
    counts = write_counts(tmp_path / "counts.csv", count_days(np.random.default_rng(0), days=1))
    write_slot_model(other := tmp_path / "other")
    for file, model, words in [
        (short, folder, "5-minute fragments from 07:00 to 22:00"),
        (counts, folder, "holds activity counts"),
        (short, other, "holds no spectrogram network"),
    ]:
        with pytest.raises(BadInput, match=words):
            explain(file, model, tz="UTC")
