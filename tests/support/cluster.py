"""A real cluster of three nats-servers on loopback, configured by the product's own code."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from stillwatch_edge.cluster import Node, node_config
from tests.support.gateway import eventually

NATS_SERVER = Path(sys.executable).with_name("nats-server")


def free_ports(count):
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def local_nodes():
    ports = free_ports(6)
    return [Node(f"node-{n + 1}", "127.0.0.1", ports[n], ports[n + 3]) for n in range(3)]


class Cluster:
    """Runs a server in each `folder/NAME`, from the `nats.conf` there, for a `with` block."""

    def __init__(self, folder, nodes):
        self.folder, self.nodes, self.processes = folder, nodes, {}

    @classmethod
    def configured(cls, folder, more):
        """`more(node)` gives a node's further settings, such as its logins and MQTT listener."""
        nodes = local_nodes()
        for node in nodes:
            (folder / node.name).mkdir(parents=True)
            config = node_config(node, nodes, "route-password", more(node))
            (folder / node.name / "nats.conf").write_text(config)
        return cls(folder, nodes)

    def __enter__(self):
        try:
            for node in self.nodes:
                self.start(node.name)
            eventually(lambda: any("metadata leader" in self.log(name) for name in self.processes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.kill(name)

    def start(self, name):
        with (self.folder / name / "log").open("w") as log:
            command = [NATS_SERVER, "--config", "nats.conf"]
            process = subprocess.Popen(command, cwd=self.folder / name, stdout=log, stderr=log)
        self.processes[name] = process
        eventually(lambda: "Server is ready" in self.log(name) or process.poll() is not None)
        assert process.poll() is None, self.log(name)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        return (self.folder / name / "log").read_text()
