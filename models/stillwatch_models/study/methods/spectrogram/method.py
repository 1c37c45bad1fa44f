"""The `spectrogram` method, as the harness sees it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from stillwatch_models.spectrogram.images import COLUMNS, FRAGMENTS_S, PERIODS, ROWS, USUAL_NIGHT
from stillwatch_models.spectrogram.model import INPUTS
from stillwatch_models.spectrogram.occlusion import NONE_CONFIDENT
from stillwatch_models.spectrogram.reading import read_series
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.folds import stratified
from stillwatch_models.study.method import Export, Features, Method, Option, Study, Unusable
from stillwatch_models.study.methods.spectrogram import interpretation, overview
from stillwatch_models.study.methods.spectrogram.graph import export_network
from stillwatch_models.study.methods.spectrogram.interpretation import Mapped
from stillwatch_models.study.methods.spectrogram.learning import (
    FULL,
    QUICK,
    Classifier,
    Effort,
    fit_classifier,
)
from stillwatch_models.study.methods.spectrogram.maps import map_subjects
from stillwatch_models.study.methods.spectrogram.network import best_device
from stillwatch_models.study.methods.spectrogram.plan import EVERYONE, Plan, Planned
from stillwatch_models.study.methods.spectrogram.window_split import split_by_window
from stillwatch_models.study.sections import Section
from stillwatch_models.study.variants import Permutation, Result, Variant

_FOLDS = 10
_QUICK_WINDOW_FOLDS = 3
_MAPPED_WINDOWS, _QUICK_MAPPED_WINDOWS = 8, 4
_ATTENTION = ", with spatial attention"
_ADAPTED = (
    "The paper takes the magnitude at 1 Hz. These are counts by the minute, so a fragment lasts "
    "three hours and nothing faster than one cycle in two minutes shows. This is an adaptation."
)


def _one_of(choices: Sequence[int | str], text: str) -> int | str:
    return choices[[str(choice) for choice in choices].index(text.lower())]


def _night(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d\d?)(?::00)?-(\d\d?)(?::00)?", text)
    begin, end = map(int, found.groups()) if found else (0, 0)
    if max(begin, end) > 24 or begin % 24 == end % 24:
        raise ValueError(text)
    return begin % 24, end % 24


def _count(least: int, text: str) -> int:
    if not least <= int(text) <= 9999:
        raise ValueError(text)
    return int(text)


@dataclass(frozen=True)
class Spectrogram(Method):
    """A network calls each window, and an SVM calls the subject by the share of positive ones."""

    name = "spectrogram"
    paper = "Amado-Caballero et al. 2023"
    options = (
        Option(
            "fragment",
            "1800, 300 or 60 seconds. By default, the longest of which most subjects have 12.",
            partial(_one_of, FRAGMENTS_S),
        ),
        Option(
            "period", "day or night: the headline, and what is exported.", partial(_one_of, PERIODS)
        ),
        Option("night", "the night in whole hours, such as 22-7.", _night, USUAL_NIGHT),
        Option(
            "maps", "the most windows to map for a subject, from 1 to 9999.", partial(_count, 1)
        ),
        Option(
            "shuffles",
            "how often to train again on shuffled labels, up to 9999.",
            partial(_count, 0),
            0,
        ),
    )

    def extract(self, subject: Subject) -> Features:
        recordings = list(subject.recordings())
        if not recordings:
            raise Unusable("the store no longer holds this wearer's samples")
        series, notes = read_series(recordings, subject.wear_days)
        if not series.worn_hours:
            raise Unusable("no minute is free of gaps and non-wear")
        return Features(asdict(series), series.worn_hours, notes)

    def variants(self, study: Study) -> Iterator[Variant | Result]:
        plan = self._plan(study)
        study.warnings.extend([_ADAPTED] if plan.step_s != 1 else [])
        yield self._variant(plan.headline)
        others = [] if self.quick else list(plan.others())
        for planned in (plan.headline, *others):
            if planned.obstacle.startswith("too small"):
                study.warnings.append(f"Not trained: {planned.name}. It is {planned.obstacle}.")
            if planned.obstacle:
                continue
            if planned is not plan.headline:
                yield self._variant(planned)
            if planned.group == EVERYONE:
                folds = _QUICK_WINDOW_FOLDS if self.quick else _FOLDS
                yield split_by_window(planned, study, self._effort, folds)
        if not self.quick:
            attending = partial(fit_classifier, effort=self._effort, attends=True)
            variant = self._variant(plan.headline)
            yield replace(variant, name=variant.name + _ATTENTION, fit=attending)

    def permutation(self, study: Study, headline: Variant) -> Permutation:
        return Permutation(headline, self.chosen["shuffles"])

    def sections(self, study: Study, results: Sequence[Result]) -> Iterator[Section]:
        plan, by_name = self._plan(study), {result.name: result for result in results}
        planned = [plan.headline, *plan.others()]
        at_most = self.chosen["maps"] or (_QUICK_MAPPED_WINDOWS if self.quick else _MAPPED_WINDOWS)
        networks = [
            Mapped(each, map_subjects(each, by_name[each.name], study, at_most))
            for each in planned
            if each.name in by_name
        ]
        study.warnings.extend(_lacking(networks[0]))
        compared = list(interpretation.with_intersections(networks, plan))
        yield overview.networks_section(planned, by_name)
        yield overview.protocols_section(by_name)
        yield interpretation.maps_section(networks, at_most)
        yield interpretation.tests_section(compared)
        yield interpretation.divergence_section(compared)
        if attending := by_name.get(plan.headline.name + _ATTENTION):
            maps = map_subjects(plan.headline, attending, study, at_most, attention=True)
            yield interpretation.attention_section(networks[0], Mapped(plan.headline, maps))

    def export(self, study: Study, headline: Variant, result: Result) -> Iterator[Export]:
        windows, framing = list(headline.data.values()), self._plan(study).headline.framing
        fitted = headline.fit(windows, study.labels(headline.data), study.seed)
        assert isinstance(fitted, Classifier)
        graph = export_network(fitted.network, np.array([own[0] for own in windows]))
        card = {
            "role": "fragment",
            "span": "fragment",
            "summary": f"Takes {framing.describe()}, and says how much more each is like those "
            "of the cohort's cases than those of its controls.",
            "inputs": INPUTS,
            "input_shape": (ROWS, COLUMNS),
            "training": {
                "framing": asdict(framing),
                "svm": asdict(fitted.svm),
                "epochs": fitted.epochs,
            },
            "limits": [
                "The figures are for a person's share of positive fragments. One fragment says "
                "much less.",
                "It scores play and sitting alike, and a map shows what it uses, not a cause.",
            ],
        }
        yield Export(graph, card)

    @property
    def _effort(self) -> Effort:
        return QUICK if self.quick else FULL

    def _plan(self, study: Study) -> Plan:
        return Plan(study, self.chosen["night"], self.chosen["fragment"], self.chosen["period"])

    def _variant(self, planned: Planned) -> Variant:
        return Variant(
            planned.name,
            planned.windows,
            partial(fit_classifier, effort=self._effort),
            stratified(_FOLDS),
            left_out=planned.left_out,
            parallel=best_device().type == "cpu",
        )


def _lacking(network: Mapped) -> Iterator[str]:
    lacks = [each.lack for each in network.maps if each.lack]
    for lack in sorted(set(lacks)):
        what = "map" if lack == NONE_CONFIDENT else "fit"
        yield f"{lacks.count(lack)} of {len(network.maps)} subjects have no {what}: {lack}."
