"""An audit as a report."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from stillwatch_models.study import plots
from stillwatch_models.study.audit.actogram import ROW_HEIGHT, draw
from stillwatch_models.study.audit.rules import RULES
from stillwatch_models.study.audit.search import Audit
from stillwatch_models.study.audit.summary import CohortAudit, listed, verdict
from stillwatch_models.study.audit.windows import Window, distance_to_ideal
from stillwatch_models.study.report import write_report
from stillwatch_models.study.sections import Section, Table

_KEY = (
    "A row is a day, and the blue band is the best window. Orange marks the minutes that broke a "
    "rule, grey those not recorded, and purple those with the device off the wrist. A spare day "
    "is a good one outside the subject's first run of good days."
)


def write_audit(found: CohortAudit, out: Path) -> Path:
    """Write the page and its tables, and return the page's path."""
    audit, cohort = found.audit, found.cohort
    lead = ["After Castillo-Gutierrez 2025. This judges recordings, and says nothing of health."]
    lead += [f"Data: {cohort.credit}."] if cohort.credit else []
    left_out = Table("left_out", "Left out", [asdict(each) for each in found.left_out])
    sections = [
        _windows(audit),
        _rules(audit),
        Section("Subjects and days", tables=[left_out, Table("days", "Every day", _days(audit))]),
        Section("Actograms", [_KEY, *_actograms(audit)]),
    ]
    title = f"Data quality of {cohort.name}"
    return write_report(out, title, sections, lead=lead, warnings=found.warnings)


def _windows(audit: Audit) -> Section:
    text = [
        f"The best window is {audit.best}. It keeps {len(audit.kept[audit.best])} of "
        f"{len(audit.subjects)} subjects ({listed(audit.by_label(audit.kept[audit.best]))}), "
        f"each with {audit.run_days} good days in a row. Complete days: "
        f"{listed(audit.complete_days())}.",
        f"{len(audit.kept)} windows were tried. The front holds those that no other beats in hours "
        "or subjects without losing in either. The best is the one nearest the ideal of every "
        "subject for 24 hours.",
    ]
    tables = [
        Table("front", "The front", [_window_row(audit, window) for window in audit.front]),
        Table("windows", "Every window", [_window_row(audit, window) for window in audit.kept]),
    ]
    return Section("The best window", text, tables, [_trade_off(audit)])


def _window_row(audit: Audit, window: Window) -> dict[str, Any]:
    kept = audit.kept[window]
    return (
        {"start": window.start, "end": window.end, "hours": window.hours, "subjects": len(kept)}
        | {f"{label}_kept": count for label, count in audit.by_label(kept).items()}
        | {"distance_to_ideal": distance_to_ideal(window, len(kept), len(audit.subjects))}
    )


def _trade_off(audit: Audit) -> plots.Figure:
    def points(name: str, windows: list[Window], **marker: Any) -> dict[str, Any]:
        return {
            "name": name,
            "mode": "markers",
            "marker": marker,
            "x": [window.hours for window in windows],
            "y": [len(audit.kept[window]) for window in windows],
            "text": list(map(str, windows)),
        }

    traces = [
        points("every window", list(audit.kept), color=plots.GREY, size=5),
        points("front", audit.front, color=plots.BLUE, size=10),
        points("best", [audit.best], color=plots.ORANGE, size=20, symbol="circle-open"),
    ]
    return plots.figure("Hours against subjects", traces, "Hours in the window", "Subjects kept")


def _rules(audit: Audit) -> Section:
    rows: list[dict[str, Any]] = []
    for place, rule in enumerate(RULES.values()):
        days = dict.fromkeys(audit.labels, 0)
        for subject in audit.subjects:
            days[subject.label] += int(subject.broken[audit.best][:, place].sum())
        rows.append({"rule": rule} | {f"{label}_days": count for label, count in days.items()})
    text = (
        "A day may break several rules. A fault that is commoner under one label lets a model "
        "tell the labels apart by the fault."
    )
    return Section("Rules", [text], [Table("rules", f"Days dropped from {audit.best}", rows)])


def _days(audit: Audit) -> list[dict[str, Any]]:
    return [
        {"subject": subject.name, "label": subject.label, "date": day.isoformat()}
        | dict(zip(("status", "reason"), verdict(audit, subject, row), strict=True))
        for subject in audit.subjects
        for row, day in enumerate(subject.days.dates)
    ]


def _actograms(audit: Audit) -> Iterator[Markup]:
    template = Environment(
        loader=PackageLoader("stillwatch_models.study.audit", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    ).get_template("actogram.svg")
    paragraph = Markup(
        '<span style="display: block; break-inside: avoid"><strong>{}</strong> ({}): {}.{}</span>'
    )
    for subject in audit.subjects:
        actogram = draw(audit, subject)
        drawing = template.render(actogram=actogram, window=audit.best, row_height=ROW_HEIGHT)
        fate = f"left out; {why}" if (why := audit.why_left_out(subject)) else "kept"
        yield paragraph.format(subject.name, subject.label, fate, Markup(drawing))
