"""`stillwatch hub`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillwatch import options
from stillwatch.terminal import chatter, out, print_json, start_logging
from stillwatch_bridge.errors import BadInput, StillwatchError

if TYPE_CHECKING:
    from stillwatch_edge.store.database import Store
    from stillwatch_server.hub.config import HubConfig

hub = typer.Typer()
SiteName = Annotated[str, typer.Argument(metavar="SITE", help="A short name, such as north.")]


@hub.callback(invoke_without_command=True)
def _run(
    context: typer.Context,
    http_port: options.HttpPort = None,
    lan: Annotated[
        bool, typer.Option("--lan", help="Open the pages to the network, over TLS.")
    ] = False,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="The pages' address, if a proxy is in front."),
    ] = None,
    data: options.DataFolder = None,
) -> None:
    """Store many sites' records and serve their pages. Start as many as you need."""
    context.obj = data
    if context.invoked_subcommand is not None:
        return
    with _opened(context, data) as (store, config):
        from stillwatch_edge.settings import load_settings
        from stillwatch_server.accounts.first_run import welcome
        from stillwatch_server.hub.running import run_hub
        from stillwatch_server.serving import hub_url

        settings = load_settings(store.folder, http_port=http_port, lan=lan or None)
        address = hub_url(settings, url)
        # The set-up link is a secret, and no line of JSON.
        console = out if start_logging(log_format=settings.log_format) else chatter

        def announce() -> None:
            lines = welcome(store, settings, address, console.encoding)
            console.print(f"The hub answers at {address}. Stop it with Ctrl-C.", *lines, sep="\n")

        run_hub(store, config, settings, url, announce)


@hub.command()
def init(
    context: typer.Context,
    node: Annotated[
        list[str],
        typer.Option(metavar="HOST[:PORT]", help="A node of the cluster. Give three or more."),
    ],
    database: Annotated[
        str,
        typer.Option(
            metavar="URL", help="postgresql://USER@HOST/NAME. ~/.pgpass gives the password."
        ),
    ],
    data: options.DataFolder = None,
) -> None:
    """Make a hub's keys and tables, and the configuration of its cluster."""
    from stillwatch_edge.folder import DataFolder
    from stillwatch_server.hub.setup import create_hub, parse_nodes

    nodes = parse_nodes(node)
    homes = create_hub(DataFolder.find(data or context.obj), nodes, database)
    chatter.print("Copy each folder to its node, and in it run `nats-server --config nats.conf`:")
    for each, home in zip(nodes, homes, strict=True):
        out.print(f"{home}  {each.host}, ports {each.port} and {each.route_port}")
    chatter.print("Then start `stillwatch hub`, and run `stillwatch hub add-site` for each site.")


@hub.command()
def add_site(context: typer.Context, site: SiteName, data: options.DataFolder = None) -> None:
    """Write a site's login to SITE.login. Any earlier login of that site ends."""
    from stillwatch_edge.folder import replace_private
    from stillwatch_server.hub import sites

    with _opened(context, data) as (store, config):
        with store.write() as connection:
            login, file = sites.add_site(connection, config, site), Path(f"{site}.login")
            replace_private(file, login.model_dump_json(indent=1))
        chatter.print(f"{file} is the site's secret. There, run `stillwatch uplink join {file}`.")
        _tell_cluster(store, config)


@hub.command()
def revoke_site(context: typer.Context, site: SiteName, data: options.DataFolder = None) -> None:
    """End a site's login, and cut it off. Its records stay."""
    from stillwatch_server.hub import sites

    with _opened(context, data) as (store, config):
        with store.write() as connection:
            sites.revoke_site(connection, site)
        _tell_cluster(store, config)
    chatter.print(f"The site {site} can no longer log in.")


@hub.command()
def status(
    context: typer.Context, json: options.Json = False, data: options.DataFolder = None
) -> None:
    """List the sites, when each was last heard, and what was refused."""
    from datetime import datetime

    from stillwatch_server.hub.sites import site_statuses

    with _opened(context, data) as (store, _), store.read() as connection:
        statuses = site_statuses(connection)
    if not statuses:
        chatter.print("There is no site yet. Add one with `stillwatch hub add-site`.")
    for each in statuses:
        if json:
            print_json(asdict(each))
            continue
        heard = each.heard_s and datetime.fromtimestamp(each.heard_s).astimezone()
        facts = [
            f"children: {each.wearers:,}",
            f"last heard {heard:%Y-%m-%d %H:%M}" if heard else "never heard",
            *["revoked"] * each.revoked,
        ]
        out.print(f"{each.site}: {', '.join(facts)}")
        if each.refused:
            out.print(f"  Messages set aside: {each.refused:,}. The last: {each.last_refusal}")


@hub.command()
def erase(
    context: typer.Context,
    wearer: Annotated[str, typer.Option(help='The name at the hub, such as "Ada (north)".')],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    data: options.DataFolder = None,
) -> None:
    """Erase a child at the hub alone, for good. Erasing at their gateway reaches both."""
    from stillwatch_edge.store.access_log import COMMAND_LINE
    from stillwatch_edge.store.roster import wearer_named
    from stillwatch_server.hub.wearers import erase_at_hub

    with _opened(context, data) as (store, _):
        with store.read() as connection:
            child = wearer_named(connection, wearer.strip())
        if child is None:
            raise BadInput(f"There is no child {wearer!r}. Give the name as the pages show it.")
        if not yes and not sys.stdin.isatty():
            raise BadInput("Erasing cannot be undone. Add --yes to go ahead.")
        if not yes:
            typer.confirm(f"Erase {child.name} at the hub for good?", abort=True, err=True)
        with store.write(alone=False) as connection:
            erase_at_hub(connection, child.id, COMMAND_LINE)
    chatter.print("The child is erased at the hub, which will take no more of their records.")


@hub.command()
def password(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(help="The account. Leave it out for the only owner.")
    ] = None,
    data: options.DataFolder = None,
) -> None:
    """Set a new password for someone who has lost theirs to the hub's pages."""
    from stillwatch.commands.password import reset_password

    with _opened(context, data) as (store, _):
        reset_password(store, name)


@contextmanager
def _opened(context: typer.Context, data: Path | None) -> Iterator[tuple["Store", "HubConfig"]]:
    from stillwatch_edge.folder import DataFolder
    from stillwatch_server.hub.config import HubConfig

    folder = DataFolder.find(data or context.obj)
    config = HubConfig.read(folder)
    with config.store(folder) as store:
        yield store, config


def _tell_cluster(store: "Store", config: "HubConfig") -> None:
    from stillwatch_edge.uplink.link import LinkFailed
    from stillwatch_server.hub.sites import publish_logins

    try:
        publish_logins(store, config)
    except LinkFailed as error:
        raise StillwatchError(
            f"The change is saved, but holds only once a worker reaches the cluster. {error}"
        ) from None
