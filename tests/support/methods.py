"""A method so plain that a test of the harness is about the harness."""

from dataclasses import dataclass

import numpy as np

from stillwatch_models.study.folds import balanced_weights, leave_one_out
from stillwatch_models.study.method import Features, Method, Unusable
from stillwatch_models.study.variants import Variant


@dataclass
class Midpoint:
    centre: float
    direction: float

    @classmethod
    def fit(cls, levels, labels, seed):
        levels = np.array(levels)
        centre = np.average(levels, weights=balanced_weights(labels))
        return cls(centre, np.sign(levels[labels].mean() - centre))

    def predict(self, levels):
        return 0.5 + self.direction * np.tanh(np.log(np.array(levels) / self.centre)) / 2


class MeanCount(Method):
    name, paper = "mean-count", "a test"

    def extract(self, subject):
        assert not subject.label
        counts = np.concatenate([each.epochs().counts for each in subject.recordings()])
        if not counts.any():
            raise Unusable("nothing but zeros")
        return Features({"counts": counts}, len(counts) / 60)

    def variants(self, study):
        levels = {name: study.features[name].arrays["counts"].mean() for name in study.subjects}
        yield Variant("mean", levels, Midpoint.fit, leave_one_out)
        yield Variant("first four", dict(list(levels.items())[:4]), Midpoint.fit, leave_one_out)
        yield Variant("peeking", levels, Midpoint.fit, leave_one_out, optimistic="it peeked")

    def export(self, study, headline, result):
        return ()
