"""The school's part of the site."""

import asyncio
import logging

from sqlalchemy.exc import DBAPIError

from stillwatch_server.school import morning_pages, report_pages, setup_pages
from stillwatch_server.school.collected import catch_up
from stillwatch_server.school.screenings import STAFF_ROLES, all_screenings
from stillwatch_server.web.site import Section, Site, Tab

_COUNT_EVERY_S = 1800

log = logging.getLogger("stillwatch.school")


async def keep_counting(site: Site) -> None:
    """Sum up streamed mornings before their frames expire, even if nobody opens the report."""
    while True:
        try:
            await asyncio.to_thread(_count_all, site)
        except DBAPIError as error:
            log.error("A screening's frames cannot be counted yet: %s", error.orig)
        await asyncio.sleep(_COUNT_EVERY_S)


def _count_all(site: Site) -> None:
    with site.store.read() as connection:
        found = all_screenings(connection, is_live=True)
    for screening in found:
        if not site.stopping.is_set():
            catch_up(site.store, screening)


section = Section(
    pages=[setup_pages.router, morning_pages.router, report_pages.router],
    api=[report_pages.api],
    tasks=[keep_counting],
    site_tabs=[Tab("Screenings", "/screenings", 50, STAFF_ROLES)],
)
