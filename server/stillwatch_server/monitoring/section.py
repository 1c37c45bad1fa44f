"""`/metrics`, and the tasks that keep a site in order."""

import asyncio
import hmac
import json
import logging
from contextlib import suppress
from functools import lru_cache
from urllib.parse import urlsplit

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy.exc import DBAPIError

from stillwatch_edge.folder import replace_private
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.network import LOOPBACK
from stillwatch_edge.retention import Retention
from stillwatch_server.monitoring.metrics import Metrics
from stillwatch_server.monitoring.systemd import notify
from stillwatch_server.web.site import Section, Site, ThisSite

_SWEEP_EVERY_S = 30
# SQLite has no queue of writers: one that waits looks again every 0.1 s.
_YIELD_TO_WRITERS_S = 0.25
_FORWARDING_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter()
log = logging.getLogger("stillwatch.retention")


@router.get("/metrics")
async def scrape(request: Request, site: ThisSite) -> Response:
    # Even without names, one family's figures tell when their child is at home.
    if not _may_scrape(request, site):
        detail = "Set `metrics_token`, and send it as `Authorization: Bearer TOKEN`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    return Response(await site_metrics(site).text(), media_type=_TEXT_FORMAT)


def _may_scrape(request: Request, site: Site) -> bool:
    if token := site.settings.metrics_token:
        scheme, _, sent = request.headers.get("authorization", "").partition(" ")
        is_right = hmac.compare_digest(sent.strip().encode(errors="replace"), token.encode())
        return scheme.lower() == "bearer" and is_right
    # A reverse proxy calls from this computer on behalf of others.
    is_relayed = any(name in request.headers for name in _FORWARDING_HEADERS)
    names = {request.url.hostname, urlsplit(site.url).hostname, *site.settings.host_names}
    return names <= {LOOPBACK, "localhost"} and not (is_relayed or site.settings.lan)


@lru_cache(maxsize=1)
def site_metrics(site: Site) -> Metrics:
    return Metrics(site)


async def keep_disk_bounded(site: Site) -> None:
    if site.service is None:
        return  # a hub has no raw frames
    retention, metrics, has_failed = Retention(site.store, site.settings), site_metrics(site), False
    while True:
        steps = retention.sweep(site.now_s)
        try:
            while step := await asyncio.to_thread(next, steps, None):
                metrics.count_trimmed(*step)
                await asyncio.sleep(_YIELD_TO_WRITERS_S)
            has_failed = False
        except (DBAPIError, OSError) as error:
            if not has_failed:
                log.error("Old frames cannot be deleted yet: %s", getattr(error, "orig", error))
            has_failed = True
        await asyncio.sleep(_SWEEP_EVERY_S)


async def report_state(site: Site) -> None:
    if site.service:
        await asyncio.to_thread(_leave_note, site)
        # A stop cancels this task, and others wait for the same event.
        await asyncio.shield(site.service.mqtt.subscribed())
    notify("READY=1")


def _leave_note(site: Site) -> None:
    settings = site.settings
    note = settings.model_dump(mode="json", include={"mqtt_port", "http_port", "lan", "tls"})
    nodes = BrokerAddress.parse(settings.broker).nodes if settings.broker else ()
    note["broker"] = ",".join(map(str, nodes))  # without their logins
    with suppress(OSError):
        replace_private(site.store.folder.serving_note, json.dumps(note))


section = Section(public=[router], tasks=[keep_disk_bounded, report_state])
