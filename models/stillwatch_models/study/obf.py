"""OBF-Psychiatric as a cohort: `LABEL/NAME.csv` for each subject, and `LABEL-info.csv`."""

from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.tables import Row, read_rows
from stillwatch_models.study import traits
from stillwatch_models.study.cohort import Cohort, CohortFile, LeftOut, Subject

_INFO = "-info.csv"
_SEXES = {"1": "female", "2": "male"}
# Their files end with the wear, and their `days` is only the file's length.
_TRIMMED = ("adhd", "clinical")
_CREDIT = "Garcia-Ceja et al. 2025, doi:10.1038/s41597-025-04384-3"
_LICENCE = "Sources disagree: treat it as non-commercial, and pass on no model trained on it"
_CAUTION = (
    "OBF-Psychiatric is a cohort of adults. Its healthy controls were recorded from 2002 to 2006, "
    "and its ADHD group from 2009 to 2011."
)


def read_folder(folder: Path, zone: tzinfo | None) -> Cohort:
    """Read the folder, or the one inside it that unpacking the archive made."""
    zone = zone or ZoneInfo("Europe/Oslo")  # it was recorded in Bergen
    tables = sorted(folder.glob(f"[!.]*{_INFO}")) or sorted(folder.glob(f"*/[!.]*{_INFO}"))
    if len({table.parent for table in tables}) != 1:
        raise BadInput(
            f"{folder} is a folder, and not one of OBF-Psychiatric, which holds adhd-info.csv "
            "beside adhd/. Give a table with the columns subject, label and file."
        )
    subjects: dict[str, Subject] = {}
    left_out = []
    for table in tables:
        label = table.name.removesuffix(_INFO)
        files = {path.stem: path for path in table.with_name(label).glob("[!.]*.csv")}
        names = {"subject": ["number"], "rating": ["asrs"]}
        for row in read_rows(table, ["subject"], ["sex", "age", "days", "rating"], synonyms=names):
            name = row.text("subject")
            if name in subjects:
                raise row.error("number", f"{name} is also in {subjects[name].where}. Keep one.")
            if name in files:
                file = CohortFile(files.pop(name), f"{table}, row {row.line}", zone)
                subjects[name] = _subject(row, label, file)
            else:
                left_out.append(LeftOut(name, label, f"{label}/{name}.csv is missing"))
        left_out += [LeftOut(name, label, f"not in {table.name}") for name in sorted(files)]
    if not subjects:
        raise BadInput(f"{folder} holds none of the recordings that it lists. Unpack it again.")
    return Cohort(
        "OBF-Psychiatric",
        tuple(subjects.values()),
        left_out=tuple(left_out),
        credit=_CREDIT,
        licence=_LICENCE,
        cautions=(_CAUTION,),
    )


def _subject(row: Row, label: str, file: CohortFile) -> Subject:
    return Subject(
        row["subject"],
        label.casefold(),
        file.where,
        (file,),
        sex=_SEXES.get(row["sex"]) or traits.sex(row),
        age=traits.age(row),
        rating=traits.number(row, "rating"),
        wear_days=None if label in _TRIMMED else traits.number(row, "days"),
    )
