"""From a cohort to its audit, and from that to plain data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from stillwatch_bridge.errors import BadInput
from stillwatch_models.study.audit.rules import RULES
from stillwatch_models.study.audit.search import Audit, Judged, Recorded, search_windows
from stillwatch_models.study.audit.windows import Window
from stillwatch_models.study.cohort import Cohort, LeftOut, Subject, blaming
from stillwatch_models.study.counts import subject_counts
from stillwatch_models.study.workers import Workers


@dataclass(frozen=True)
class CohortAudit:
    """An audit, with who was left out of it and what was noticed on the way."""

    cohort: Cohort
    audit: Audit
    left_out: Sequence[LeftOut]
    warnings: Sequence[str]

    def as_dict(self) -> dict[str, Any]:
        """Return what `audit --json` prints."""
        audit = self.audit
        return {
            "days": audit.complete_days(),
            "windows": len(audit.kept),
            "front": [self._window(window) for window in audit.front],
            "best": self._window(audit.best),
            "subjects": audit.by_label(audit.subjects),
            "run_days": audit.run_days,
            "left_out": [asdict(each) for each in self.left_out],
            "dropped_days": [
                {"subject": subject.name, "date": day.isoformat(), "rules": faults}
                for subject in audit.subjects
                for row, day in enumerate(subject.days.dates)
                if (faults := subject.faults(audit.best, row))
            ],
            "warnings": list(self.warnings),
        }

    def _window(self, window: Window) -> dict[str, Any]:
        subjects = self.audit.by_label(self.audit.kept[window])
        return {"start": window.start, "end": window.end, "subjects": subjects}


def audit_cohort(cohort: Cohort, every_label: bool, run_days: int, workers: Workers) -> CohortAudit:
    """Audit everyone together, or only those with the cohort's positive or negative label."""
    subjects = cohort.subjects if every_label else cohort.compared
    if not subjects:
        labels = ", ".join(sorted({each.label for each in cohort.subjects})) or "none"
        raise BadInput(
            f"{cohort.name} has no subject to audit. Its labels are: {labels}. "
            "Add subjects, or name their labels with --positive and --negative."
        )
    read = workers.map("Reading", _read, subjects)
    audit = search_windows([recorded for recorded, _ in read], run_days)
    left_out = [
        LeftOut(subject.name, subject.label, reason)
        for subject in audit.subjects
        if (reason := audit.why_left_out(subject))
    ]
    noted: dict[str, list[str]] = {}
    for recorded, notes in read:
        for note in notes:
            noted.setdefault(note, []).append(recorded.name)
    warnings = [
        *_cohort_warnings(cohort, audit),
        *audit.warnings,
        *cohort.cautions,
        *(f"{_some(names)}: {note}" for note, names in noted.items()),
    ]
    return CohortAudit(cohort, audit, [*left_out, *cohort.left_out], warnings)


def verdict(audit: Audit, subject: Judged, row: int) -> tuple[str, str]:
    """Return what became of a day in the best window, and why."""
    if not subject.days.complete[row]:
        return "incomplete", f"{subject.days.gap_minutes[row]:,} minutes not recorded"
    if faults := subject.faults(audit.best, row):
        return "dropped", "; ".join(RULES[name] for name in faults)
    if row in (used := audit.days_used(subject)):
        return "used", ""
    if used:
        return "spare", "good, but not needed"
    return "spare", f"good, but not one of {audit.run_days} in a row"


def listed(by_label: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {label}" for label, count in by_label.items())


def _read(subject: Subject) -> tuple[Recorded, Sequence[str]]:
    with blaming(subject.where):
        series = subject_counts(subject)
    return Recorded(subject.name, subject.label, series.days(), series.scale), series.warnings


def _cohort_warnings(cohort: Cohort, audit: Audit) -> Iterator[str]:
    if not audit.kept[audit.best]:
        longest = max(each.longest_run(w) for each in audit.subjects for w in audit.kept)
        yield f"No window keeps anyone: nobody has {audit.run_days} good days in a row. " + (
            f"The most is {longest}: try --days {longest}."
            if longest
            else "A day counts only if it was recorded from midnight to midnight."
        )
    elif lost := [
        label for label, kept in audit.by_label(audit.kept[audit.best]).items() if not kept
    ]:
        yield (
            f"The best window keeps nobody labelled {', '.join(lost)}. It is chosen without the "
            "labels: see whether another on the front does, or ask for fewer --days."
        )
    if others := sorted({each.label for each in cohort.subjects} - set(audit.labels)):
        yield (
            f"Subjects labelled {', '.join(others)} were not audited. "
            "Name their label with --positive or --negative to include them."
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} others"
