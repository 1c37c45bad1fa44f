"""nats-server's configuration, for the embedded broker and for an account in a shared cluster.

Its format is a superset of JSON.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from stillwatch_bridge.frame import accel_topic, ack_topic
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.admission import MAX_UNSETTLED
from stillwatch_edge.mqtt.broker_api import INBOX, KEEPER_USERNAME, REQUESTS
from stillwatch_edge.store.roster import Login

# No device's name has a dot, so none can take this one.
GATEWAY_USERNAME = "stillwatch.gateway"
# Far above a frame's limit: the gateway should see and count an oversized frame, where the broker
# would only cut the link, and the device would send it again for ever.
_MAX_PAYLOAD_BYTES = 8 * 1024 * 1024
# The streams have limits of their own. This one would stop the gateway's session too, and by
# default it follows the free disk at the start.
_NEVER_REACHED_BYTES = 2**40


def broker_config(
    folder: Path,
    host: str,
    address: BrokerAddress,
    own_logins: tuple[str, str],
    logins: Sequence[Login],
) -> str:
    """Configure the embedded broker. `own_logins` are the gateway's hash and keeper's password."""
    gateway_hash, keeper_password = own_logins
    mqtt = {"host": host, "port": address.port, "ack_wait": "5s", "max_ack_pending": MAX_UNSETTLED}
    if address.pinned:
        pem = str(address.pinned)
        mqtt["tls"] = {"cert_file": pem, "key_file": pem, "timeout": 10}
    requests = [f"$JS.API.{request}.>" for request in REQUESTS]
    keeper = _user(KEEPER_USERNAME, keeper_password, requests, [INBOX], "STANDARD")
    users = [keeper, *mqtt_users(GATEWAY_USERNAME, gateway_hash, logins)]
    config = {
        "server_name": "stillwatch",
        # NATS's own port, which only the keeper may use.
        "host": "127.0.0.1",
        "port": -1,
        "max_payload": _MAX_PAYLOAD_BYTES,
        "jetstream": {"store_dir": str(folder), "max_file_store": _NEVER_REACHED_BYTES},
        "mqtt": mqtt,
        "authorization": {"users": users, "timeout": 10},
    }
    return json.dumps(config, indent=1, ensure_ascii=False)


def mqtt_users(gateway: str, gateway_hash: str, logins: Sequence[Login]) -> list[dict[str, object]]:
    """Return a gateway's login and those of its devices, each with the topics that it may use."""
    users = [
        _user(
            login.username,
            login.password_hash,
            [accel_topic(device) for device in login.devices],
            [ack_topic(device) for device in login.devices],
        )
        for login in logins
    ]
    return [_user(gateway, gateway_hash, [ack_topic("*")], [accel_topic("*")]), *users]


def _user(
    username: str, password: str, publishes: list[str], subscribes: list[str], kind: str = "MQTT"
) -> dict[str, object]:
    return {
        "user": username,
        "password": password,
        "allowed_connection_types": [kind],
        "permissions": {
            "publish": {"allow": [topic.replace("/", ".") for topic in publishes]},
            "subscribe": {"allow": [topic.replace("/", ".") for topic in subscribes]},
        },
    }
