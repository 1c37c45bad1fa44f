"""The clinician's part of the site."""

from stillwatch_server.clinic import api, pages
from stillwatch_server.web.site import Section, Tab

section = Section(
    pages=[pages.router, pages.report_router],
    api=[api.router, pages.report_router],
    child_tabs=[
        Tab("Overview", "/overview", 30),
        Tab("Timeline", "/day", 35),
        Tab("Compare", "/compare", 40),
    ],
)
