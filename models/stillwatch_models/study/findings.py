"""An evaluation as the sections of its report."""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path

from stillwatch_models.study import measures, plots
from stillwatch_models.study.evaluation import Evaluation
from stillwatch_models.study.private_files import write_private
from stillwatch_models.study.report import tables_folder, write_report
from stillwatch_models.study.sections import Section, Table

NO_DIAGNOSIS = "A score is no diagnosis. It says how a recording compares with those of one cohort."


def write_findings(evaluation: Evaluation, out: Path) -> Path:
    """Write the report, its tables and the JSON. Return the report's path."""
    method, cohort = evaluation.method, evaluation.study.cohort
    search = "a quick search" if method.quick else "the full search"
    lead = [f"After {method.paper}, with {search} and seed {evaluation.study.seed}.", NO_DIAGNOSIS]
    lead += [f"Data: {cohort.credit}."] if cohort.credit else []
    title, sections = f"{method.name} on {cohort.name}", list(_sections(evaluation))
    page = write_report(out, title, sections, lead=lead, warnings=evaluation.warnings)
    as_json = json.dumps(evaluation.as_dict(), indent=2, allow_nan=False)
    write_private(tables_folder(out) / "evaluation.json", as_json.encode())
    return page


def headline_sentence(evaluation: Evaluation) -> str:
    measured, cohort = evaluation.comparison[0], evaluation.study.cohort
    return (
        f"AUC {measured['auc']:.2f} (95% interval {measured['auc_low']:.2f} to "
        f"{measured['auc_high']:.2f}) for {measured['positives']} {'/'.join(cohort.positive)} "
        f"against {measured['negatives']} {'/'.join(cohort.negative)} subjects, each scored by a "
        "model that had not seen them."
    )


def permutation_sentence(evaluation: Evaluation) -> str:
    test = evaluation.significance
    return (
        f"p = {test.p_value:.3f} from {len(test.shuffled_aucs)} shuffles of the labels, for "
        f"{test.variant} (AUC {test.auc:.2f}). Fitted again for each shuffle: {test.refits}."
    )


def _sections(evaluation: Evaluation) -> Iterator[Section]:
    result, study = evaluation.results[0], evaluation.study
    yield _headline(evaluation)
    yield _comparison(evaluation)
    yield Section(
        "Could it be chance?",
        [permutation_sentence(evaluation)],
        [Table("baselines", "Guesses that ignore the recordings", measures.dummies(result.labels))],
        [plots.shuffles(evaluation.significance)],
    )
    yield _confounds(evaluation)
    yield Section(
        "By sex and age",
        ["An AUC needs three subjects of each class. The models were not fitted by subgroup."],
        [Table("subgroups", "Subgroups", measures.subgroups(result, study))],
    )
    yield Section(
        "Calibration",
        ["Models weigh the classes equally, so a score is a chance only where half are positive."],
        [
            Table(
                "calibration",
                "Fifths of the scale",
                measures.calibration(result.labels, result.scores),
            )
        ],
        [plots.reliability(result)],
    )
    yield from evaluation.own_sections
    yield _subjects(evaluation)


def _headline(evaluation: Evaluation) -> Section:
    result, study = evaluation.results[0], evaluation.study
    explanation = (
        f"The variant is {result.name}. PPV and NPV are for a prevalence of "
        f"{study.prevalence * 100:g}%, and precision is for this cohort. Intervals show the luck "
        "of who took part; they do not cover other places or devices."
    )
    labels = ("/".join(side) for side in (study.cohort.positive, study.cohort.negative))
    return Section(
        "Result",
        [headline_sentence(evaluation), explanation],
        [Table("metrics", "Measures", measures.with_intervals(evaluation.comparison[0]))],
        [plots.scores(result, *labels)],
    )


def _comparison(evaluation: Evaluation) -> Section:
    text = [
        "The first row was fixed as the result beforehand. Picking the best row afterwards would "
        "be a selection on the test subjects.",
        *(
            f"Optimistic: {r.name}, in which {r.optimistic}."
            for r in evaluation.results
            if r.optimistic
        ),
    ]
    return Section(
        "Variants",
        text,
        [Table("variants", "Every variant", evaluation.comparison)],
        [plots.comparison(evaluation.comparison), plots.roc_curves(evaluation.results)],
    )


def _confounds(evaluation: Evaluation) -> Section:
    text = (
        "Each row tries one fact about the subjects in place of their movement. Its AUC is taken "
        "on the subjects themselves, which flatters a fact with many values; the p-value, from "
        "shuffled labels, allows for that. An empty row could not be tried."
    )
    rows = [dataclasses.asdict(confound) for confound in evaluation.confounds]
    return Section("Could it be something else?", [text], [Table("confounds", "Confounds", rows)])


def _subjects(evaluation: Evaluation) -> Section:
    study, (headline, *others) = evaluation.study, evaluation.results
    scores = {other.name: dict(zip(other.subjects, other.scores, strict=True)) for other in others}
    predictions = [
        row | {name: of.get(row["subject"]) for name, of in scores.items()}
        for row in measures.predictions(headline, study)
    ]
    from_variants = [
        {"variant": other.name, "subject": subject, "reason": reason}
        for other in others
        for subject, reason in other.left_out.items()
    ]
    tables = [
        Table("predictions", "Scores", predictions),
        Table("left_out", "Left out", [dataclasses.asdict(each) for each in evaluation.left_out]),
        Table("left_out_of_variants", "Left out of other variants", from_variants),
        Table("reading_notes", "Notes from reading the files", measures.reading_notes(study)),
    ]
    return Section("Subjects", tables=tables)
