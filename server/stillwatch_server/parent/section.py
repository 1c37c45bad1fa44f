"""What the parent's side adds to the site."""

from collections.abc import Iterator

from sqlalchemy import Connection

from stillwatch_edge.store.roster import Wearer
from stillwatch_server.parent import (
    diary,
    diary_api,
    diary_pages,
    link_pages,
    phone_pages,
    prompt_api,
    prompt_pages,
)
from stillwatch_server.parent.push.courier import carry_pushes
from stillwatch_server.web.site import FAMILY, Section, Tab


def _tables(connection: Connection, child: Wearer) -> Iterator[tuple[str, str]]:
    yield "diary.csv", diary.diary_csv(connection, child)
    yield "labels.csv", diary.labels_csv(connection, child)


section = Section(
    pages=[prompt_pages.router, diary_pages.router, phone_pages.router],
    api=[prompt_api.router, diary_api.router],
    public=[link_pages.router],
    tasks=[carry_pushes],
    child_tabs=[Tab("Prompts", "/prompts", 10, FAMILY), Tab("Diary", "/diary", 20, FAMILY)],
    exporters=[_tables],
)
