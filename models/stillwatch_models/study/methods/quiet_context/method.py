"""Days of quiet time, a forest on a few of their features, and one participant left out."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from stillwatch_bridge.samples import Floats
from stillwatch_models.study.cohort import Subject
from stillwatch_models.study.folds import leave_one_out, stratified
from stillwatch_models.study.method import Export, Features, Method, Option, Study, Unusable
from stillwatch_models.study.methods.quiet_context import days, sections
from stillwatch_models.study.methods.quiet_context.baselines import STATISTICS, OneNumber
from stillwatch_models.study.methods.quiet_context.classifiers import (
    CLASSIFIERS,
    FOREST,
    QUICK_FOREST,
)
from stillwatch_models.study.methods.quiet_context.context_forest import ForestFiltered, labelled
from stillwatch_models.study.methods.quiet_context.learning import Learner, fit_choice
from stillwatch_models.study.methods.quiet_context.reading import read_slots
from stillwatch_models.study.sections import Section
from stillwatch_models.study.slots import Slots
from stillwatch_models.study.variants import Permutation, Result, Variant

_FILTERS: dict[str, tuple[str, Callable[[Slots], Floats], str]] = {
    "detected": ("detected context", days.by_detector, "no quiet time was detected"),
    "parents": ("parents' labels", days.by_parents, "no slot is labelled sitting/quiet"),
    "none": ("no filter", days.unfiltered, "no window is free of gaps"),
}
_FOREST_FILTER = "context forest"


def _one_of(choices: Mapping[str, object]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(text)
        return text

    return parse


class QuietContext(Method):
    name = "quiet-context"
    paper = "LemurDx (Arakawa et al. 2023)"
    needs_raw = True
    options = (
        Option(
            "context",
            "the filter of the result and the model: detected (default), parents or none.",
            _one_of(_FILTERS),
            "detected",
        ),
        Option(
            "classifier",
            "that of the result and the model: forest (default), sgd, tree or boosting.",
            _one_of(CLASSIFIERS),
            "forest",
        ),
    )

    def extract(self, subject: Subject) -> Features:
        slots, notes = read_slots(subject)
        if not len(kept := days.usable(slots)):
            causes = sorted(set(days.dropped_days(slots).values())) or [days.SHORT]
            raise Unusable(f"no usable day: {', or '.join(causes)}")
        return Features(slots.columns(), float(kept.worn_minutes.sum() / 60), notes)

    def variants(self, study: Study) -> Iterator[Variant]:
        slots, first = _slots(study), self.chosen["context"]
        has_labels = any(len(labelled(each)) for each in slots.values())
        headline = self._filtered(first, slots)
        yield headline
        for context in _FILTERS:
            if context != first and (context != "parents" or has_labels):
                yield self._filtered(context, slots)
        if has_labels:
            yield self._forest_filtered(slots)
        for name, statistic in STATISTICS.items():
            fit = partial(OneNumber.fit, statistic)
            yield dataclasses.replace(headline, name=f"{name} alone", fit=fit, left_out={})
        yield self._optimistic(study, headline)

    def permutation(self, study: Study, headline: Variant) -> Permutation:
        kind = self._learner().classifiers[0]
        small = dataclasses.replace(QUICK_FOREST if kind.name == FOREST.name else kind, final={})
        stand_in = Variant(
            f"a lighter {kind.name} in up to 5 folds",
            headline.data,
            Learner([small], 0).fit,
            stratified(5),
        )
        refits = "the selection of ten features and the classifier, with no search of settings"
        return Permutation(stand_in, 19 if self.quick else 199, refits)

    def sections(self, study: Study, results: Sequence[Result]) -> Iterator[Section]:
        yield sections.days_used(study)
        yield sections.choices(results[0])
        for result in results:
            if result.name == _FOREST_FILTER:
                yield sections.context_agreement(_slots(study), result)
        yield from sections.ratings(study, results[0])

    def export(self, study: Study, headline: Variant, result: Result) -> Iterator[Export]:
        # The ONNX converter is slow to import, and `evaluate` has no use for it.
        from stillwatch_models.study.methods.quiet_context.exporting import export_model

        slots, is_as_live = _slots(study), self.chosen["context"] == "detected"
        yield export_model(self._learner(), study, headline, result, slots, is_as_live=is_as_live)

    def _learner(self, *, all_four: bool = False) -> Learner:
        first = CLASSIFIERS[self.chosen["classifier"]]
        if self.quick:
            small = QUICK_FOREST if first is FOREST else first
            return Learner([dataclasses.replace(small, grid=small.grid[:1])], inner_folds=3)
        others = [each for each in CLASSIFIERS.values() if all_four and each is not first]
        return Learner([first, *others], inner_folds=5)

    def _filtered(self, context: str, slots: Mapping[str, Slots]) -> Variant:
        name, keep, reason = _FILTERS[context]
        data, left_out = {}, {}
        for subject, each in slots.items():
            if context == "parents" and not len(labelled(each)):
                left_out[subject] = "no diary or answer speaks of a recorded slot"
            elif len(rows := keep(each)):
                data[subject] = rows
            else:
                left_out[subject] = reason
        # As in the paper's Figure 7, the classifiers are compared with a filter and without.
        learner = self._learner(all_four=context in (self.chosen["context"], "none"))
        return Variant(name, data, learner.fit, leave_one_out, left_out=left_out)

    def _forest_filtered(self, slots: Mapping[str, Slots]) -> Variant:
        parents = self._filtered("parents", slots)
        fit = partial(ForestFiltered.fit, self._learner(), 25 if self.quick else 100)
        data = {name: slots[name] for name in parents.data}
        return Variant(_FOREST_FILTER, data, fit, leave_one_out, left_out=parents.left_out)

    def _optimistic(self, study: Study, headline: Variant) -> Variant:
        learner, everyone = self._learner(), list(headline.data.values())
        kind = learner.classifiers[0]
        choice = learner.search(kind, everyone, study.labels(headline.data), study.seed)
        return Variant(
            "the paper's protocol",
            headline.data,
            partial(fit_choice, kind, choice),
            leave_one_out,
            optimistic="features and settings were chosen on all subjects, the tested one too",
        )


def _slots(study: Study) -> dict[str, Slots]:
    return {name: days.usable(Slots(**study.features[name].arrays)) for name in study.subjects}
