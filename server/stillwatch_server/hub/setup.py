"""Makes a new hub: its keys, and a folder for each node of its cluster."""

import ipaddress
import re
import secrets
from collections.abc import Sequence
from pathlib import Path

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.cluster import Node, node_config
from stillwatch_edge.folder import DataFolder, replace_private
from stillwatch_edge.settings import HOST_NAME
from stillwatch_edge.uplink.keys import new_seed
from stillwatch_edge.uplink.link import require
from stillwatch_server.hub.certificate import cluster_certificate
from stillwatch_server.hub.config import HubConfig, config_file
from stillwatch_server.hub.logins import node_settings
from stillwatch_server.hub.stream import REPLICAS

# NATS's usual ports are 4222 for clients, and 6222 between nodes.
_PORT, _ROUTE_PORT_ABOVE = 4222, 2000
_PEM, _CERTIFICATE = Path("node.pem"), Path("hub.crt")


def parse_nodes(typed: Sequence[str]) -> list[Node]:
    """Read each `HOST[:PORT]`."""
    nodes = [_node(f"node-{number}", text) for number, text in enumerate(typed, 1)]
    places = {(node.host, port) for node in nodes for port in (node.port, node.route_port)}
    if len(nodes) < REPLICAS or len(places) < 2 * len(nodes):
        raise BadInput(
            f"A hub needs {REPLICAS} nodes or more, each with its own host or ports. "
            "Give --node once for each."
        )
    if len({node.is_local for node in nodes}) > 1:
        raise BadInput("Other computers cannot reach a --node on loopback. Give each node's name.")
    return nodes


def create_hub(folder: DataFolder, nodes: Sequence[Node], database: str) -> list[Path]:
    """Prepare the database, write `hub.json`, and return the nodes' folders."""
    require("nats", "psycopg")
    if config_file(folder).exists() or folder.database.exists():
        raise BadInput(
            f"{folder.root} already belongs to a hub or a gateway. Choose another with --data."
        )
    certificate, key = cluster_certificate([node.host for node in nodes])
    config = HubConfig(
        database=database,
        servers=tuple(node.url for node in nodes),
        certificate=certificate,
        operator_seed=new_seed(),
        system_seed=new_seed(),
        workers_seed=new_seed(),
        sites_seed=new_seed(),
    )
    with config.store(folder):
        folder.root.mkdir(mode=0o700, parents=True, exist_ok=True)
    route_password = secrets.token_hex(20)
    # A gateway forgets what the cluster has confirmed, so that must outlive a power cut.
    more = node_settings(config) | {"jetstream": {"store_dir": "store", "sync_interval": "always"}}
    homes = [folder.root / "nodes" / node.name for node in nodes]
    for node, home in zip(nodes, homes, strict=True):
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        text = node_config(node, nodes, route_password, more, tls=(_PEM, _CERTIFICATE))
        replace_private(home / "nats.conf", text)
        replace_private(home / _PEM, certificate + key)
        replace_private(home / _CERTIFICATE, certificate)
    replace_private(config_file(folder), config.model_dump_json(indent=1))
    return homes


def _node(name: str, typed: str) -> Node:
    host, has_port, port = typed.strip().lower().partition(":")
    number = int(port) if re.fullmatch(r"[0-9]{1,5}", port) else 0 if has_port else _PORT
    if not _is_host(host) or not 0 < number <= 65535 - _ROUTE_PORT_ABOVE:
        raise BadInput(
            f"--node {typed[:80]!r} cannot be used. Give a name or an IPv4 address, and if you "
            f"like a port up to {65535 - _ROUTE_PORT_ABOVE}, as in nats1.example.org:{_PORT}."
        )
    return Node(name, host, number, number + _ROUTE_PORT_ABOVE)


def _is_host(host: str) -> bool:
    try:
        if host.replace(".", "").isdecimal():
            return not ipaddress.IPv4Address(host).is_unspecified
        return bool(re.fullmatch(HOST_NAME, host) and host.encode("idna"))
    except ValueError:
        return False
