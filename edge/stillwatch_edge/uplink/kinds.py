"""What a gateway forwards. The columns and their order are part of the message format."""

from dataclasses import dataclass

from sqlalchemy import Table

from stillwatch_edge.store import label_schema as labels
from stillwatch_edge.store import schema
from stillwatch_edge.store.fragment_schema import fragments

FORMAT = 1
MAX_MESSAGE_BYTES = 2 * 1024 * 1024
MAX_ERASURES = 1000  # in one message
# The first and last second that a `datetime` can hold. Every key lies between them.
EARLIEST_S, LATEST_S = -62_135_596_800, 253_402_300_799

WEARERS = "wearers"
WEARER_COLUMNS = (
    *("name", "tz", "group_name", "simulated"),
    *("prompted", "threshold_raise", "withdrawn_s"),
)


@dataclass(frozen=True)
class Kind:
    """A table of records. A wearer's rows that share a key are sent, and replaced, together.

    Attributes:
        columns: the first is the key, a Unix time or a date. A date counts as its midnight in UTC.
        is_editable: whether a gateway deletes its rows in the ordinary course of things.
    """

    table: Table
    columns: tuple[str, ...]
    is_editable: bool

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def key(self) -> str:
        return self.columns[0]


_MEASURED = {
    schema.consents: "given_s text",
    schema.minutes: "start_s utc_offset date coverage context p_quiet risk_if_quiet model drivers",
    schema.slots: "start_s utc_offset date context quiet_minutes risk model",
    schema.days: "date worn_minutes quiet_minutes risk valid model",
    schema.prompts: "at_s utc_offset date risk reason model rings",
    fragments: "start_s utc_offset date minutes score model occlusion",
}
_EDITABLE = {
    labels.answers: "at_s verdict activity note answered_s first_s last_s",
    labels.diary_slots: "start_s utc_offset date activity place medicated",
    labels.diary_days: "date day_type medicated",
    labels.doses: "at_s medicine amount utc_offset date",
    labels.corrected_minutes: "start_s date context",
    labels.corrected_slots: "start_s date context quiet_minutes risk model",
    labels.corrected_days: "date worn_minutes quiet_minutes risk valid model",
}
KINDS = {
    table.name: Kind(table, tuple(columns.split()), is_editable=table in _EDITABLE)
    for table, columns in (_MEASURED | _EDITABLE).items()
}


def records_subject(site: str) -> str:
    return f"stillwatch.records.{site}"


def replies_prefix(site: str) -> str:
    return f"stillwatch.replies.{site}"
