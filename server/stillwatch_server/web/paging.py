"""The one shape in which the API gives a list."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The path of the next page, or null on the last.")


@dataclass
class Pager:
    request: Request
    limit: Annotated[int, Query(ge=1, le=5000, description="The most items on a page.")] = 200
    offset: Annotated[int, Query(ge=0, lt=2**31, description="How many items to skip.")] = 0

    def of(self, items: Iterable[Item]) -> Page[Item]:
        """Cut this page out of the whole list."""
        return self.from_offset(islice(items, self.offset, None))

    def from_offset(self, items: Iterable[Item]) -> Page[Item]:
        """Make the page from a query that has skipped `offset`, and is cut at `limit + 1`."""
        found = list(islice(items, self.limit + 1))
        url = self.request.url.include_query_params(offset=self.offset + self.limit)
        following = f"{url.path}?{url.query}" if len(found) > self.limit else None
        return Page(items=found[: self.limit], next=following)


Paging = Annotated[Pager, Depends()]
