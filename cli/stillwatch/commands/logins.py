"""`stillwatch logins`."""

from typing import Annotated

import typer

from stillwatch import options
from stillwatch_bridge.errors import BadInput


def logins(
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="As for `serve`. It gives the gateway's own login."),
    ] = None,
    mosquitto: Annotated[
        bool, typer.Option("--mosquitto", help="Print rules for Mosquitto's acl_file instead.")
    ] = False,
    data: options.DataFolder = None,
) -> None:
    """Print this gateway's logins as an account, for a NATS cluster that it shares."""
    from stillwatch_edge.folder import DataFolder
    from stillwatch_edge.mqtt.address import BrokerAddress
    from stillwatch_edge.mqtt.shared_broker import mosquitto_rules, nats_account
    from stillwatch_edge.settings import load_settings
    from stillwatch_edge.store.database import Store
    from stillwatch_edge.store.roster import all_logins

    folder = DataFolder.find(data)
    url = load_settings(folder, broker=broker).broker
    if not url:
        raise BadInput("The embedded broker has the logins already. Name another with --broker.")
    with Store.open(folder, create=False) as store, store.read() as connection:
        issued = all_logins(connection)
    written = mosquitto_rules if mosquitto else nats_account
    print(written(BrokerAddress.parse(url), issued), end="")
