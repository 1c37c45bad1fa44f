"""The method's own parts of the report: days, chosen features, context and the rating scale."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from stillwatch_models.study import plots
from stillwatch_models.study.method import Study
from stillwatch_models.study.methods.quiet_context import days
from stillwatch_models.study.methods.quiet_context.context_forest import labelled
from stillwatch_models.study.metrics import decisions
from stillwatch_models.study.sections import Section, Table
from stillwatch_models.study.slots import Slots
from stillwatch_models.study.variants import Result, Scores
from stillwatch_models.windows import SLOT_FEATURE_NAMES, feature_words

_MIN_RATINGS = 4


def days_used(study: Study) -> Section:
    rows = []
    for name, subject in study.subjects.items():
        slots = Slots(**study.features[name].arrays)
        dropped, kept = Counter(days.dropped_days(slots).values()), days.usable(slots)
        rows.append(
            {"subject": name, "label": subject.label, "days": len(np.unique(kept.day))}
            | {"short_days": dropped[days.SHORT], "medicated_days": dropped[days.MEDICATED]}
            | {"worn_hours": kept.worn_minutes.sum() / 60}
            | {"quiet_hours": kept.quiet_minutes.sum() / 60, "labelled_slots": len(labelled(kept))}
        )
    text = "Days with under an hour of wear, and days with medication, are left out."
    return Section("Days", [text], [Table("days", "Days of each subject", rows)])


def choices(result: Result) -> Section:
    made = [fold.model.first.choice for fold in result.folds]
    features = Counter(SLOT_FEATURE_NAMES[column] for each in made for column in each.columns)
    settings = Counter((len(each.columns), tuple(each.settings.items())) for each in made)
    feature_rows = [
        {"feature": name, "meaning": feature_words(name), "share_of_folds": count / len(made)}
        for name, count in features.most_common()
    ]
    setting_rows = [
        {"features": size, **dict(chosen), "folds": count}
        for (size, chosen), count in settings.most_common()
    ]
    text = (
        "Each fold chose its own features and settings. Many of the 216 features say nearly the "
        "same, so folds can differ in their choice and agree in their scores."
    )
    tables = [
        Table("selected_features", "Features", feature_rows),
        Table("selected_settings", "Settings", setting_rows),
    ]
    return Section("What was chosen", [text], tables)


def context_agreement(slots: Mapping[str, Slots], forest: Result) -> Section:
    """Compare both detectors with the parents, on the subjects that each fold held out."""
    held_out = [(fold.model, labelled(slots[n])) for fold in forest.folds for n in fold.tested]
    said = np.concatenate([each.said_quiet == 1 for _, each in held_out])
    found = {
        "context forest": [model.context.p_quiet(each) >= 0.5 for model, each in held_out],
        "shipped detector": [2 * each.quiet_minutes >= each.worn_minutes for _, each in held_out],
    }
    rows = [
        {"detector": name, "slots": len(said)} | decisions(said, np.concatenate(calls))
        for name, calls in found.items()
    ]
    text = (
        "A slot is positive if the parent said sitting/quiet. The shipped detector also finds "
        "sitting at school and at meals, which parents file under other activities."
    )
    return Section("Finding quiet time", [text], [Table("context", "Against the diaries", rows)])


def ratings(study: Study, result: Result) -> Iterator[Section]:
    rated = np.array([study.subjects[name].rating for name in result.subjects], dtype=float)
    known = ~np.isnan(rated)
    if not known.any():
        return
    positive, negative = ("/".join(side) for side in (study.cohort.positive, study.cohort.negative))
    classes = [(negative, known & ~result.labels), (positive, known & result.labels)]
    rows = [
        {"among": name} | _correlation(rated[inside], result.scores[inside])
        for name, inside in [("all subjects", known), *classes]
    ]
    traces = [
        {"x": rated[inside], "y": result.scores[inside], "mode": "markers"}
        | {"name": plots.as_text(name), "marker": {"size": 9}}
        for name, inside in classes
    ]
    text = (
        "Over all subjects, a score that only tells the classes apart already correlates with the "
        "rating. It follows severity only if it also does so within a class."
    )
    yield Section(
        "Against the rating scale",
        [text],
        [Table("rating_correlation", "Correlation of score and rating", rows)],
        [plots.figure("Score and rating", traces, "Rating", "Score while held out")],
    )


def _correlation(rated: Scores, scores: Scores) -> dict[str, Any]:
    row: dict[str, Any] = {"subjects": len(rated)}
    is_defined = len(rated) >= _MIN_RATINGS and np.ptp(rated) > 0 and np.ptp(scores) > 0
    for name, test in (("pearson", stats.pearsonr), ("spearman", stats.spearmanr)):
        found = test(rated, scores) if is_defined else None
        row |= {name: found and found.statistic, f"{name}_p": found and found.pvalue}
    return row
