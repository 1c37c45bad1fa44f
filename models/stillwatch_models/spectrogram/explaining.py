"""Runs a network over a recording, and explains the result."""

from collections.abc import Callable

import numpy as np

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import Recording
from stillwatch_models.spectrogram.explanation import MAPPED_WINDOWS, Explanation
from stillwatch_models.spectrogram.model import FragmentModel
from stillwatch_models.spectrogram.occlusion import confident_windows
from stillwatch_models.spectrogram.reading import read_series


def explain_recording(
    recording: Recording, model: FragmentModel, show_progress: Callable[[float], None]
) -> Explanation:
    framing = model.settings.framing
    _refuse_other_kind(recording, model)
    images = read_series([recording])[0].images(framing)
    if not len(images):
        raise BadInput(
            f"{recording.name} has nothing to score. The model takes {framing.describe()}, with no "
            "gap and no non-wear. Check --tz, or give a longer recording."
        )
    scores, maps = model.scores(images), []
    chosen = confident_windows(np.nan_to_num(scores, nan=0.5), MAPPED_WINDOWS)
    for image in images[chosen]:
        maps.append(model.map_of(image))
        show_progress(len(maps) / len(chosen))
    return Explanation.of(model.name, model.settings, scores, maps)


def _refuse_other_kind(recording: Recording, model: FragmentModel) -> None:
    kinds = {"raw": "raw samples", "epochs": "activity counts"}
    wanted = "raw" if model.settings.framing.step_s == 1 else "epochs"
    if recording.kind != wanted:
        raise BadInput(
            f"{recording.name} holds {kinds[recording.kind]}, and {model.name} was trained on "
            f"{kinds[wanted]}. Give a recording of that kind."
        )
