"""`stillwatch doctor` for a hub's folder: its keys, database, cluster and sites."""

from functools import partial

from alembic.runtime.migration import MigrationContext
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from stillwatch_bridge.errors import StillwatchError
from stillwatch_edge.doctor import machine
from stillwatch_edge.doctor.examination import Report, checked_settings, run_check, schema_finding
from stillwatch_edge.doctor.findings import DAY_S, Case, Findings, failure, listed, ok, warning
from stillwatch_edge.folder import DataFolder
from stillwatch_server.hub.config import HubConfig, config_file
from stillwatch_server.hub.sites import site_statuses

_ANSWER_S = 5
_SITE_SILENT_S = 4 * DAY_S  # longer than a long weekend


def examine_hub(folder: DataFolder, now_s: int) -> Report:
    settings, finding = checked_settings(folder)
    yield "settings", finding
    yield from run_check("clock", partial(machine.clock, Case(folder, settings, False, now_s)))
    try:
        config = HubConfig.read(folder)
    except (StillwatchError, OSError) as error:
        yield "folder", failure(str(error), "No worker starts until this is mended.")
        return
    remedy = "The cluster and its sites need a new one. See docs/hub.md."
    yield "certificate", machine.expiry(config.certificate.encode(), now_s, remedy)
    yield from run_check("folder", partial(_keys, folder))
    yield from run_check("cluster", partial(_cluster, config))
    yield from run_check("database", partial(_database, config, now_s))


def _keys(folder: DataFolder) -> Findings:
    path = config_file(folder)
    if path.stat().st_mode & 0o066:
        yield failure(f"Other accounts may read {path}, which signs logins.", "Give it mode 600.")
    else:
        yield ok(f"{path} is private.")


def _cluster(config: HubConfig) -> Findings:
    nodes = [server.removeprefix("nats://").split(":") for server in config.servers]
    away = [f"{host}:{port}" for host, port in nodes if machine.why_unreachable(host, int(port))]
    remedy = "Start nats-server there, and check the network."
    if not away:
        yield ok(f"Every node takes connections: {len(config.servers)}.")
    elif 2 * len(away) < len(config.servers):
        yield warning(f"The cluster works without {listed(away)}.", remedy)
    else:
        yield failure(f"The cluster has no majority without {listed(away)}.", remedy)


def _database(config: HubConfig, now_s: int) -> Findings:
    from stillwatch_edge.store.postgres import describe, postgres_engine  # needs the extra

    # Not a `Store`, which would migrate it.
    engine, name = postgres_engine(config.database, _ANSWER_S), describe(config.database)
    try:
        with engine.connect().execution_options(reads=True) as connection:
            version = MigrationContext.configure(connection).get_current_revision()
            if finding := schema_finding(version):
                yield finding
            else:
                yield ok(f"{name} answers, at version {version}.")
                yield from _sites(connection, now_s)
    except DBAPIError as error:
        cause = str(error.orig).partition("\n")[0]
        yield failure(f"{name} cannot be used: {cause}.", "Start it, or correct its login.")
    finally:
        engine.dispose()


def _sites(connection: Connection, now_s: int) -> Findings:
    sites = [each for each in site_statuses(connection) if not each.revoked]
    if silent := [each.site for each in sites if now_s - (each.heard_s or 0) > _SITE_SILENT_S]:
        cause = f"Sites not heard for days, or never: {listed(silent)}."
        yield warning(cause, "Run `stillwatch doctor` at each.")
    if refused := [each.site for each in sites if each.refused]:
        cause = f"Sites whose messages were set aside: {listed(refused)}."
        yield warning(cause, "`stillwatch hub status` says why.")
