"""Where the gateway listens, the names by which it is reached, and its TLS."""

import ipaddress
import re
import socket
from pathlib import Path

import ifaddr

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.settings import HOST_NAME, Settings

LOOPBACK, EVERY_ADDRESS = "127.0.0.1", "0.0.0.0"


def listening_address(settings: Settings) -> str:
    return str(settings.lan_address or EVERY_ADDRESS) if settings.lan else LOOPBACK


def own_hosts(settings: Settings) -> list[str]:
    """Return the names and addresses of the gateway. The first is the one to put in a link."""
    if not settings.lan:
        return [LOOPBACK, "localhost", *settings.host_names]
    listening = listening_address(settings)
    addresses = _lan_addresses() if listening == EVERY_ADDRESS else [listening]
    machine = socket.gethostname().partition(".")[0].lower()
    names = [machine, f"{machine}.local"] if re.fullmatch(HOST_NAME, machine) else []
    return list(dict.fromkeys([*settings.host_names, *addresses, LOOPBACK, *names, "localhost"]))


def site_url(settings: Settings) -> str:
    scheme = "https" if settings.uses_tls else "http"
    return f"{scheme}://{own_hosts(settings)[0]}:{settings.http_port}"


def broker_url(settings: Settings) -> str:
    """Return where a device publishes, without any login."""
    if settings.broker:
        return str(BrokerAddress.parse(settings.broker))
    return str(BrokerAddress(own_hosts(settings)[0], settings.mqtt_port, tls=settings.uses_tls))


def prepare_tls(folder: DataFolder, settings: Settings) -> Path | None:
    """Return the file that holds the certificate and its key, or None if TLS is off."""
    if not settings.uses_tls:
        return None
    from stillwatch_edge import certificates  # a gateway on loopback is spared its memory

    if settings.tls_cert:
        key = folder.root / (settings.tls_key or settings.tls_cert)
        certificates.adopt_certificate(folder, folder.root / settings.tls_cert, key)
    elif settings.tls_key:
        raise BadInput("A key needs its certificate. Give --cert as well.")
    else:
        # A bare name such as "family" would let the authority vouch for that whole domain.
        hosts = [host for host in own_hosts(settings) if "." in host]
        certificates.generate_certificate(folder, [*hosts, *settings.host_names, "localhost"])
    return certificates.server_file(folder)


def _lan_addresses() -> list[str]:
    found = [
        ipaddress.IPv4Address(each.ip)
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
        if isinstance(each.ip, str)
    ]
    usable = [str(each) for each in found if not (each.is_loopback or each.is_link_local)]
    # Home routers hand out 192.168 or 10; 172 is most often a bridge for containers.
    return sorted(usable, key=lambda each: (each[:8] != "192.168.", each[:3] != "10."))
