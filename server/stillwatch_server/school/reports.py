"""The class report, a child's page and the CSV, for the web app and as files."""

import io
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from markupsafe import Markup

from stillwatch_bridge.tables import write_csv
from stillwatch_models.classroom import ranking
from stillwatch_models.classroom.features import FEATURE_NAMES, KAM_SETS, in_words
from stillwatch_models.classroom.model import ClassroomModel
from stillwatch_models.classroom.results import ChildResult, ClassResult, child_record
from stillwatch_models.classroom.screening import shown
from stillwatch_server.school.strip import strip
from stillwatch_server.web.pages import PACKAGE, templates

_STYLES = ("web/static/site.css", "school/static/school.css")
_COLUMNS = ("wearer", "class", "status", "percentile", "flag", "date", "worn_minutes", "simulated")
_TOOLS = {
    "in_words": in_words,
    "shown": shown,
    "strip": strip,
    "measures": ranking.MEASURES,
}


@dataclass(frozen=True)
class Report:
    title: str
    classes: Sequence[ClassResult]
    model: ClassroomModel
    has_pseudonyms: bool = False

    def children(self) -> Iterator[tuple[ChildResult, ClassResult]]:
        return ((child, among) for among in self.classes for child in among.children)

    @property
    def is_simulated(self) -> bool:
        return any(child.is_simulated for child, _ in self.children())

    def under(self, pseudonyms: Mapping[str, str]) -> "Report":
        """Replace the names. Reading notes go too, since a file is often named for its child."""

        def renamed(child: ChildResult) -> ChildResult:
            pupil = replace(child.pupil, name=pseudonyms[child.pupil.name], line=0)
            return replace(child, pupil=pupil, notes=())

        # Sorted anew, since the roster's order would give the names away.
        classes = [
            replace(each, children=sorted(map(renamed, each.children), key=lambda c: c.pupil.name))
            for each in self.classes
        ]
        return replace(self, classes=classes, has_pseudonyms=True)

    def values(self) -> dict[str, object]:
        return {"report": self, **_TOOLS}


def draw_pseudonyms(names: Sequence[str]) -> dict[str, str]:
    numbers = secrets.SystemRandom().sample(range(1, len(names) + 1), len(names))
    width = len(str(len(names)))
    return {name: f"Child {n:0{width}}" for name, n in zip(names, numbers, strict=True)}


def class_file(report: Report, links: Mapping[str, str] | None = None) -> str:
    """Return a page that needs no other file. `links` leads from a name to the child's page."""
    return _standalone(report, "school/class_result.html", links=links or {})


def child_file(report: Report, child: ChildResult, among: ClassResult) -> str:
    return _standalone(report, "school/child_result.html", result=child, among=among)


def as_csv(report: Report) -> str:
    """Return a row for each child. The byte-order mark makes Excel read accents rightly."""
    features = [(part, name) for part in KAM_SETS for name in FEATURE_NAMES]
    records = (
        child_record(child, among, report.model)
        for among in report.classes
        for child in among.in_order
    )
    rows = (
        [
            *(record[column] for column in _COLUMNS[:4]),
            # An empty cell, since "no" would read as a result.
            ("yes" if record["flag"] else "no") if record["date"] else None,
            *(record[column] for column in _COLUMNS[5:]),
            *((record["model"] or {}).get(key) for key in ("name", "score")),
            *(" ".join(record[key]) for key in ("reasons", "warnings")),
            *(record["features"][part].get(name) for part, name in features),
        ]
        for record in records
    )
    header = [*_COLUMNS, "model", "model_score", "reasons", "warnings", *map(".".join, features)]
    return table_text(header, list(rows))


def table_text(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    text = io.StringIO(newline="")
    write_csv(text, header, rows)
    return f"\N{ZERO WIDTH NO-BREAK SPACE}{text.getvalue()}"


def _standalone(report: Report, body: str, **values: object) -> str:
    styles = Markup("\n".join((PACKAGE / path).read_text("utf-8") for path in _STYLES))
    page = templates().get_template("school/standalone.html")
    return page.render(report.values() | values, body=body, styles=styles)
