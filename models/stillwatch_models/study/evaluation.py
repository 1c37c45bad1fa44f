"""The one harness through which every method is evaluated."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stillwatch_bridge.errors import BadInput, StillwatchError
from stillwatch_bridge.tables.text import quoted
from stillwatch_models.study import USUAL_PREVALENCE, measures
from stillwatch_models.study.cache import FeatureCache
from stillwatch_models.study.cohort import Cohort, LeftOut
from stillwatch_models.study.confounds import Confound, find_confounds
from stillwatch_models.study.extraction import extract_all, refuse_unfit_files
from stillwatch_models.study.method import Method, Study
from stillwatch_models.study.sections import Section, plain_data
from stillwatch_models.study.significance import Significance, permutation_test
from stillwatch_models.study.validation import cross_validate
from stillwatch_models.study.variants import Labels, Result, Variant
from stillwatch_models.study.workers import Workers

# With fewer, holding one out leaves too few to tune on.
MIN_IN_CLASS = 3
_SMALL_CLASS = 10


@dataclass(frozen=True)
class Evaluation:
    """All that was found. The first of `results` is the headline's."""

    method: Method
    study: Study
    headline: Variant
    results: Sequence[Result]
    significance: Significance
    confounds: Sequence[Confound]
    left_out: Sequence[LeftOut]
    own_sections: Sequence[Section]

    @cached_property
    def comparison(self) -> list[dict[str, Any]]:
        """The measures of each variant, and of the classifiers that shared its fit."""
        rows = (each for result in self.results for each in (result, *result.others))
        return [measures.of_result(row, self.study) for row in rows]

    @property
    def warnings(self) -> list[str]:
        confounds = [each.warning for each in self.confounds if each.predicts_label]
        cautions = (*self.study.cohort.cautions, *self.study.warnings)
        return list(dict.fromkeys([*confounds, *self._doubts(), *cautions]))

    def summary(self) -> dict[str, Any]:
        """Return the headline's figures, which name no subject, as strict JSON data."""
        result, study, test = self.results[0], self.study, self.significance
        measured = dict(self.comparison[0])
        summary = {
            "method": self.method.name,
            "cohort": study.cohort.name,
            "positive": study.cohort.positive,
            "negative": study.cohort.negative,
            "quick": self.method.quick,
            "seed": study.seed,
            "auc_ci": [measured.pop("auc_low"), measured.pop("auc_high")],
            **measured,
            "prevalence": study.prevalence,
            "permutation": {
                "p_value": test.p_value,
                "shuffles": len(test.shuffled_aucs),
                "variant": test.variant,
                "auc": test.auc,
                "refits": test.refits,
            },
            "variants": self.comparison,
            "baselines": measures.dummies(result.labels),
            "confounds": [dataclasses.asdict(confound) for confound in self.confounds],
        }
        return dict(plain_data(summary))

    def as_dict(self) -> dict[str, Any]:
        """Return what `evaluate --json` prints."""
        result, study = self.results[0], self.study
        own = {key: value for section in self.own_sections for key, value in section.json.items()}
        details = {
            "calibration": measures.calibration(result.labels, result.scores),
            "subgroups": measures.subgroups(result, study),
            "warnings": self.warnings,
            "left_out": [dataclasses.asdict(each) for each in self.left_out],
            "notes": measures.reading_notes(study),
            "predictions": measures.predictions(result, study),
            "tables": {t.name: t.rows for section in self.own_sections for t in section.tables},
        }
        whole: dict[str, Any] = self.summary() | plain_data(details)
        return whole | {key: plain_data(value) for key, value in own.items() if key not in whole}

    def _doubts(self) -> Iterator[str]:
        measured = self.comparison[0]
        if measured["auc_low"] <= 0.5:
            yield "The AUC's interval reaches 0.5: this cohort does not show that the method works."
        if (smaller := min(measured["positives"], measured["negatives"])) < _SMALL_CLASS:
            yield f"The smaller class has only {smaller} subjects, so every figure is rough."
        if self.left_out:
            counts = Counter(each.label for each in self.left_out)
            listed = ", ".join(f"{count} {label}" for label, count in sorted(counts.items()))
            yield f"Some subjects were left out, each for a reason that is listed: {listed}."


def evaluate(
    cohort: Cohort,
    method: Method,
    *,
    seed: int = 0,
    prevalence: float = USUAL_PREVALENCE,
    workers: Workers | None = None,
    cache: FeatureCache | None = None,
) -> Evaluation:
    """Test a method on subjects that it has not seen. The same seed gives the same result."""
    if not 0 < prevalence < 1:
        raise BadInput(f"--prevalence must lie between 0 and 1, not {prevalence:g}. 7% is 0.07.")
    study, left_out = _prepare(cohort, method, seed, prevalence, workers or Workers(), cache)
    variants = iter(method.variants(study))
    headline = next(variants)
    if not isinstance(headline, Variant) or headline.optimistic:
        raise StillwatchError(f"The first variant of {method.name} must be an honest one.")
    left_out += [
        LeftOut(name, subject.label, headline.left_out.get(name, f"no data for {headline.name}"))
        for name, subject in study.subjects.items()
        if name not in headline.data
    ]
    _refuse_too_few(cohort, study.labels(headline.data), left_out)
    results = [cross_validate(headline, study.labels(headline.data), seed, study.workers)]
    results += filter(None, (_secondary(variant, study) for variant in variants))
    return Evaluation(
        method,
        study,
        headline,
        results,
        permutation_test(method.permutation(study, headline), headline, results[0], study),
        find_confounds(study, results[0].subjects),
        sorted(left_out, key=lambda each: each.subject),
        list(method.sections(study, results)),
    )


def _prepare(
    cohort: Cohort,
    method: Method,
    seed: int,
    prevalence: float,
    workers: Workers,
    cache: FeatureCache | None,
) -> tuple[Study, list[LeftOut]]:
    compared = {subject.name: subject for subject in cohort.compared}
    others = {subject.name: subject for subject in cohort.subjects if subject.name not in compared}
    wanted = cohort.subjects if method.uses_other_labels else cohort.compared
    refuse_unfit_files(method, wanted)
    _refuse_too_few(cohort, [cohort.is_positive(each) for each in compared.values()], [])
    extracted = extract_all(method, wanted, workers, cache)
    left_out = [*cohort.left_out, *(e for e in extracted.left_out if e.subject in compared)]
    subjects, more = (
        {name: subject for name, subject in listed.items() if name in extracted.features}
        for listed in (compared, others)
    )
    study = Study(
        cohort, subjects, more, extracted.features, extracted.origins, seed, workers, prevalence
    )
    _refuse_too_few(cohort, study.labels(subjects), left_out)
    other = "the label is neither the positive nor the negative one"
    reasons = {each.subject: each.reason for each in extracted.left_out}
    unused = [each for name, each in others.items() if name not in more]
    return study, left_out + [LeftOut(s.name, s.label, reasons.get(s.name, other)) for s in unused]


def _secondary(variant: Variant | Result, study: Study) -> Result | None:
    if isinstance(variant, Result):
        return variant
    labels = study.labels(variant.data)
    if (smaller := min(labels.sum(), (~labels).sum())) >= MIN_IN_CLASS:
        return cross_validate(variant, labels, study.seed, study.workers)
    study.warnings.append(f"Not run: {variant.name}. It has only {smaller} subjects in one class.")
    return None


def _refuse_too_few(
    cohort: Cohort, labels: Labels | Sequence[bool], left_out: Sequence[LeftOut]
) -> None:
    cases = int(sum(labels))
    if min(cases, len(labels) - cases) >= MIN_IN_CLASS:
        return
    positive, negative = (" or ".join(map(quoted, s)) for s in (cohort.positive, cohort.negative))
    counts = f"{cases} labelled {positive} and {len(labels) - cases} labelled {negative}"
    rows = {subject.name: f" ({subject.where})" for subject in cohort.subjects}
    lost = [each for each in left_out if each.label in cohort.positive + cohort.negative]
    if lost:
        listed = "".join(f"\n  {e.subject}{rows.get(e.subject, '')}: {e.reason}" for e in lost)
        raise BadInput(
            f"{cohort.name} has too few usable subjects: {counts}. At least {MIN_IN_CLASS} of each "
            f"class are needed. Add subjects, or mend those that were left out:{listed}"
        )
    if 0 < cases < len(labels):
        raise BadInput(
            f"{cohort.name} has too few subjects: {counts}. "
            f"Add subjects, so that each class has at least {MIN_IN_CLASS}."
        )
    found = ", ".join(map(quoted, sorted({subject.label for subject in cohort.subjects})[:10]))
    raise BadInput(
        f"{cohort.name} has {'a single class' if len(labels) else 'neither class'}: {counts}. Its "
        f"labels are {found}. Add subjects, or name two labels with --positive and --negative."
    )
