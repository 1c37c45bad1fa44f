"""The one certificate that a cluster's nodes share. Sites and workers trust it, and no other."""

import datetime as dt
import ipaddress
from collections.abc import Sequence

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

_LASTS = dt.timedelta(days=20 * 365)  # a new one would need a new login at every site
# A node is a server to sites, and a client to the other nodes.
_USES = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]


def cluster_certificate(hosts: Sequence[str]) -> tuple[str, str]:
    """Return a self-signed certificate and its key, as PEM."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Hub")
    start = dt.datetime.now(dt.UTC) - dt.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), start, start + _LASTS
        )
        .add_extension(x509.SubjectAlternativeName(map(_named, sorted(set(hosts)))), False)
        .add_extension(x509.ExtendedKeyUsage(_USES), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), secret.decode()


def _named(host: str) -> x509.GeneralName:
    is_address = host.replace(".", "").isdecimal()
    return x509.IPAddress(ipaddress.ip_address(host)) if is_address else x509.DNSName(host)
