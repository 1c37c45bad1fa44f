"""The configuration of a nats-server cluster. Its format is a superset of JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

MAX_PAYLOAD_BYTES = 8 * 1024 * 1024


@dataclass(frozen=True)
class Node:
    """Clients reach a node at `port`, and the other nodes at `route_port`."""

    name: str
    host: str
    port: int
    route_port: int

    @property
    def is_local(self) -> bool:
        return self.host == "localhost" or self.host.startswith("127.")

    @property
    def url(self) -> str:
        return f"nats://{self.host}:{self.port}"


def node_config(
    node: Node,
    nodes: Sequence[Node],
    route_password: str,
    more: Mapping[str, object],
    *,
    tls: tuple[Path, Path] | None = None,
) -> str:
    """Return one node's configuration. Its paths are relative to where the server is started.

    Args:
        more: further top-level settings, among them the logins.
        tls: the node's certificate with its key, and the authority that issued every node's.
    """
    host = node.host if node.is_local else "0.0.0.0"
    others = [each for each in nodes if each != node]
    cluster: dict[str, object] = {
        "name": "stillwatch",
        "host": host,
        "port": node.route_port,
        "no_advertise": True,
        "authorization": {"user": "node", "password": route_password, "timeout": 10},
        "routes": [f"nats://node:{route_password}@{n.host}:{n.route_port}" for n in others],
    }
    config: dict[str, object] = {
        "server_name": node.name,
        "host": host,
        "port": node.port,
        "max_payload": MAX_PAYLOAD_BYTES,
        "jetstream": {"store_dir": "store"},
        "cluster": cluster,
    }
    if tls:
        pem, authority = map(str, tls)
        own = {"cert_file": pem, "key_file": pem, "timeout": 10}
        config["tls"], cluster["tls"] = own, own | {"ca_file": authority}
    return json.dumps(config | dict(more), indent=1, ensure_ascii=False)
