"""Forwards records while the gateway serves, once it has joined a hub."""

from stillwatch_edge.uplink.forwarder import Forwarder
from stillwatch_server.web.site import Section, Site


async def _forward(site: Site) -> None:
    if site.service:
        await Forwarder(site.store).run()


section = Section(tasks=[_forward])
