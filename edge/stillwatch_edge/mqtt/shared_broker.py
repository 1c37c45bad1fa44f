"""A gateway's logins and rights, written for a broker that it shares with other gateways."""

import json
import re
from collections.abc import Sequence

import bcrypt

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.frame import accel_topic, ack_topic
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.broker_config import mqtt_users
from stillwatch_edge.store.roster import Login

_MAX_PASSWORD_BYTES = 72  # bcrypt's own limit
_BCRYPT_ROUNDS = 11  # nats-server's own choice for a password that a person made up


def nats_account(gateway: BrokerAddress, logins: Sequence[Login]) -> str:
    """Return an entry for nats-server's `accounts`. No message passes between two accounts."""
    name, password = _gateway_name(gateway, logins), (gateway.password or "").encode()
    if not 0 < len(password) <= _MAX_PASSWORD_BYTES:
        raise BadInput(
            f"The gateway needs a password of 1 to {_MAX_PASSWORD_BYTES} bytes for the broker. "
            "Put it in --broker, or in STILLWATCH_MQTT_PASSWORD."
        )
    hashed = bcrypt.hashpw(password, bcrypt.gensalt(_BCRYPT_ROUNDS, b"2a")).decode()
    account = {"jetstream": "enabled", "users": mqtt_users(name, hashed, logins)}
    return f'"{name}": {json.dumps(account, indent=1)}\n'


def mosquitto_rules(gateway: BrokerAddress, logins: Sequence[Login]) -> str:
    """Return a part of Mosquitto's `acl_file`, which names each of the gateway's devices."""
    devices = [device for login in logins for device in login.devices]
    parts = [_rules(_gateway_name(gateway, logins), devices, frames="read", acks="write")]
    parts += [_rules(each.username, each.devices, frames="write", acks="read") for each in logins]
    return "".join(parts)


def _rules(username: str, devices: list[str], *, frames: str, acks: str) -> str:
    topics = (f"topic {frames} {accel_topic(d)}\ntopic {acks} {ack_topic(d)}\n" for d in devices)
    return f"user {username}\n{''.join(topics)}\n"


def _gateway_name(gateway: BrokerAddress, logins: Sequence[Login]) -> str:
    name = gateway.username or ""
    if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise BadInput(
            "The broker's URL must hold the gateway's user name, of up to 64 letters, digits, "
            "- and _. Write it as mqtt://USER@HOST:PORT."
        )
    if any(login.username == name for login in logins):
        raise BadInput(f"{name!r} is a device's or relay's login. Give the gateway another name.")
    return name
