"""What a network makes of one person's fragments: a share, a score and a map."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from stillwatch_bridge.samples import Floats
from stillwatch_models.spectrogram.gaussians import Mixture, fit_or_reason
from stillwatch_models.spectrogram.images import Framing
from stillwatch_models.spectrogram.model import Settings
from stillwatch_models.spectrogram.occlusion import is_confident, mean_map

# More would take long, and hardly change the mean.
MAPPED_WINDOWS = 200


@dataclass(frozen=True, eq=False)
class Explanation:
    """`image` and `fit` are None where there is none, and `lack` then says why.

    Attributes:
        score: the SVM's, from the share of positive windows. From 0.5 up it is like a case's.
    """

    model: str
    framing: Framing
    windows: int
    positive: int
    confident: int
    mapped: int
    score: float
    image: Floats | None
    fit: Mixture | None
    lack: str

    @classmethod
    def of(
        cls, model: str, settings: Settings, scores: Floats, maps: Sequence[Floats]
    ) -> "Explanation":
        """Sum up the scores of all windows, and the maps of confident ones."""
        positive, image = int((scores > 0.5).sum()), mean_map(maps) if maps else None
        counts = len(scores), positive, int(is_confident(scores).sum()), len(maps)
        score = round(float(settings.svm.score(positive / len(scores))), 3)
        fit, lack = fit_or_reason(image, settings.framing)
        return cls(model, settings.framing, *counts, score, image, fit, lack)

    def sentences(self) -> list[str]:
        verdict = (
            f"Of {self.windows} usable {self.framing.describe()}, {self.positive} looked more like "
            f"the training cohort's cases than its controls. That gives a score of "
            f"{self.score:.2f}, where 0.5 divides the two groups."
        )
        if self.image is None:
            return [verdict, f"There is no map: {self.lack}."]
        made = (
            f"The map is the mean of {self.mapped} that were classified with over 90% confidence."
        )
        if self.fit is None:
            return [verdict, f"{made} No Gaussians describe it: {self.lack}."]
        main, by_time = self.fit.dominant, self.image.sum(axis=0)
        when = f" and {main.time_min:.1f} minutes into the fragment (SD {main.time_sd_min:.1f})"
        if by_time.min() > by_time.max() / 2:
            # Two Gaussians share an even band between them, and the centre of either misleads.
            when = ". The map spreads over the whole of the fragment's time"
        return [
            verdict,
            f"{made} Its dominant Gaussian lies at {main.frequency_hz:.2g} Hz "
            f"(SD {main.frequency_sd_hz:.2g}){when}.",
        ]

    def as_dict(self) -> dict[str, Any]:
        """Return what `explain --json` prints. `map` has a row for each frequency."""
        return {
            "model": self.model,
            "period": self.framing.period,
            "fragment_s": self.framing.fragment_s,
            "windows": self.windows,
            "positive": self.positive,
            "confident": self.confident,
            "mapped": self.mapped,
            "score": self.score,
            "times_min": self.framing.times_min.round(3).tolist(),
            "frequencies_hz": self.framing.frequencies_hz.round(6).tolist(),
            "map": None if self.image is None else self.image.astype(float).round(4).tolist(),
            "fit": asdict(self.fit) if self.fit else None,
            "warnings": [self.lack] if self.lack else [],
        }
