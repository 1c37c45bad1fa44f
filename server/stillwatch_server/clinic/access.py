"""Opens the records of the child that a request is about."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends

from stillwatch_edge.installed import known_cards
from stillwatch_edge.store.accounts import granted_wearers
from stillwatch_edge.store.site_views import cards_from_site
from stillwatch_server.clinic.child import ChildRecords
from stillwatch_server.clinic.filters import DayQuery, PeriodQuery
from stillwatch_server.web.access import SignedIn, ViewedChild
from stillwatch_server.web.site import ThisSite


@dataclass
class _Viewed:
    site: ThisSite
    account: SignedIn
    wearer: ViewedChild

    @contextmanager
    def records(self) -> Iterator[ChildRecords]:
        with self.site.store.read() as connection:
            group = self.wearer.group_name
            peers = granted_wearers(connection, self.account, group_name=group) if group else []
            cards = known_cards(self.site.store.folder, connection)
            cards |= cards_from_site(connection, self.wearer.id)
            yield ChildRecords(connection, self.wearer, cards, frozenset(each.id for each in peers))


Viewed = Annotated[_Viewed, Depends()]


def date_of(child: ChildRecords, query: DayQuery) -> dt.date:
    return query.date or child.span(PeriodQuery())[1]
