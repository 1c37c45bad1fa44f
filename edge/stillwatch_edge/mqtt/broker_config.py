"""The configuration of the embedded nats-server. Its format is a superset of JSON."""

import json
from collections.abc import Sequence
from pathlib import Path

from stillwatch_bridge.frame import accel_topic, ack_topic
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.source import MAX_UNSETTLED
from stillwatch_edge.store.roster import Login

# No device's name has a dot, so none can take this one.
GATEWAY_USERNAME = "stillwatch.gateway"
# Far above a frame's limit: the gateway should see and count an oversized frame, where the broker
# would only cut the link, and the device would send it again for ever.
_MAX_PAYLOAD_BYTES = 8 * 1024 * 1024


def broker_config(
    folder: Path, host: str, address: BrokerAddress, gateway_hash: str, logins: Sequence[Login]
) -> str:
    mqtt = {"host": host, "port": address.port, "ack_wait": "5s", "max_ack_pending": MAX_UNSETTLED}
    if address.pinned:
        pem = str(address.pinned)
        mqtt["tls"] = {"cert_file": pem, "key_file": pem, "timeout": 10}
    gateway = _user(GATEWAY_USERNAME, gateway_hash, [ack_topic("*")], [accel_topic("*")])
    users = [
        _user(
            login.username,
            login.password_hash,
            [accel_topic(device) for device in login.devices],
            [ack_topic(device) for device in login.devices],
        )
        for login in logins
    ]
    config = {
        "server_name": "stillwatch",
        # NATS's own port cannot be turned off. No login may use it.
        "host": "127.0.0.1",
        "port": -1,
        "max_payload": _MAX_PAYLOAD_BYTES,
        "jetstream": {"store_dir": str(folder)},
        "mqtt": mqtt,
        "authorization": {"users": [gateway, *users], "timeout": 10},
    }
    return json.dumps(config, indent=1, ensure_ascii=False)


def _user(
    username: str, password_hash: str, publishes: list[str], subscribes: list[str]
) -> dict[str, object]:
    return {
        "user": username,
        "password": password_hash,
        "allowed_connection_types": ["MQTT"],
        "permissions": {
            "publish": {"allow": [topic.replace("/", ".") for topic in publishes]},
            "subscribe": {"allow": [topic.replace("/", ".") for topic in subscribes]},
        },
    }
