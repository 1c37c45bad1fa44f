"""The children's part of the site."""

from stillwatch_server.children import devices, pairing, profiles, records, rights
from stillwatch_server.web.site import FAMILY, Section, Tab

section = Section(
    pages=[profiles.router, devices.router, rights.router],
    api=[profiles.api, records.api, devices.api, pairing.api, rights.api],
    tasks=[rights.finish_owed_erasures],
    site_tabs=[Tab("Children", "/children", 0)],
    child_tabs=[Tab("Watch", "/devices", 80, FAMILY), Tab("Privacy", "/privacy", 90, FAMILY)],
)
