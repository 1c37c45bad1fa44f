"""What a request can reach, and what a section of the site consists of."""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from sqlalchemy import Connection

from stillwatch_edge.network import site_url
from stillwatch_edge.service import Service
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.accounts import Role
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.roster import Wearer

EVERYONE = frozenset(Role)
FAMILY = frozenset({Role.OWNER, Role.PARENT})
OWNERS = frozenset({Role.OWNER})


@dataclass(frozen=True)
class Site:
    """All lasting state is in the store, so that several processes can serve one site.

    Attributes:
        url: where people reach the site, without a final slash.
        service: the gateway, if it runs in this process.
        clock_ns: the wearers' time, which the demo speeds up. Logins expire by the real clock.
        stopping: set when the server begins to stop. An endless response must then end.
        is_hub: the store holds copies of many gateways' records, which only they can change.
    """

    store: Store
    settings: Settings
    url: str
    service: Service | None = None
    clock_ns: Callable[[], int] = time.time_ns
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    is_hub: bool = False

    @property
    def now_s(self) -> int:
        return self.clock_ns() // 10**9

    @property
    def is_tls(self) -> bool:
        return self.url.startswith("https:")

    @property
    def is_networked(self) -> bool:
        """Whether other computers can reach it, directly or through a hub's proxy."""
        return self.settings.lan or (self.is_hub and self.url != site_url(self.settings))

    @property
    def command(self) -> str:
        """What starts this site."""
        return "stillwatch hub" if self.is_hub else "stillwatch serve"

    @property
    def has_own_authority(self) -> bool:
        """Whether a phone must be told to trust the certificate."""
        return self.settings.uses_tls and not self.settings.tls_cert


@dataclass(frozen=True)
class Tab:
    """A link in the navigation. A child's tab has a path below `/children/{child_id}`."""

    label: str
    path: str
    order: int
    roles: Collection[Role] = EVERYONE


# Yields a file's name, and its content whole or in pieces.
Exporter = Callable[[Connection, Wearer], Iterable[tuple[str, str | bytes | Iterable[bytes]]]]


@dataclass(frozen=True)
class Section:
    """A sub-package's part of the site: the `section` in its `section.py`.

    Attributes:
        pages: need a login, and a CSRF token for any change.
        api: the same, below `/api/v1`, and described by OpenAPI.
        public: need neither, and must check a secret of their own.
        tasks: run beside the site until it stops.
        exporters: add files to a child's "export everything".
    """

    pages: Sequence[APIRouter] = ()
    api: Sequence[APIRouter] = ()
    public: Sequence[APIRouter] = ()
    tasks: Sequence[Callable[[Site], Coroutine[None, None, None]]] = ()
    site_tabs: Sequence[Tab] = ()
    child_tabs: Sequence[Tab] = ()
    exporters: Sequence[Exporter] = ()


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def sections_of(request: Request) -> Collection[Section]:
    sections: dict[str, Section] = request.app.state.sections
    return sections.values()


async def _this_site(request: Request) -> Site:
    return site_of(request)


ThisSite = Annotated[Site, Depends(_this_site)]
