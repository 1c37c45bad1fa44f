"""TLS for a gateway on a home network: the user's certificate, or one from our own authority."""

import datetime as dt
import ipaddress
import logging
import secrets
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.folder import DataFolder, replace_private

_SERVER_DAYS = 820  # Apple's systems refuse a server's certificate that lasts over 825 days
_AUTHORITY_DAYS = 3650
# A phone that trusts the authority trusts it for these alone, so its key cannot fake a bank's site.
_HOME_NAMES = ("localhost", "local", "home.arpa", "internal")
_HOME_NETWORKS = ("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10")

log = logging.getLogger("stillwatch.tls")


@dataclass(frozen=True)
class _Pair:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    def pem(self) -> str:
        key = self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        return (self.certificate.public_bytes(Encoding.PEM) + key).decode()


def server_file(folder: DataFolder) -> Path:
    """The certificate in use, followed by its key."""
    return folder.root / "tls" / "server.pem"


def authority_file(folder: DataFolder) -> Path:
    """What a phone or device must trust. It holds no secret."""
    return folder.root / "tls" / "authority.crt"


def fingerprint(certificate_file: Path) -> str:
    certificate = x509.load_pem_x509_certificate(certificate_file.read_bytes())
    return certificate.fingerprint(hashes.SHA256()).hex(" ").upper()


def adopt_certificate(folder: DataFolder, certificate_file: Path, key_file: Path) -> None:
    """Check the user's certificate, and copy it, so that a renewal cannot change it mid-run."""
    try:
        chain, key = certificate_file.read_text("latin-1"), key_file.read_text("latin-1")
    except OSError as error:
        raise BadInput(f"{error.filename}: {error.strerror}. Check --cert and --key.") from None
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate_file, key_file, password="")
        expires = x509.load_pem_x509_certificate(chain.encode()).not_valid_after_utc
    except (ssl.SSLError, ValueError):
        raise BadInput(
            f"{certificate_file} and {key_file} are not a certificate and its key. "
            "Give both as PEM, and the key without a passphrase."
        ) from None
    if expires < dt.datetime.now(dt.UTC):
        raise BadInput(f"{certificate_file} expired on {expires:%Y-%m-%d}. Renew it.")
    server_file(folder).parent.mkdir(mode=0o700, exist_ok=True)
    replace_private(server_file(folder), f"{chain}\n{key}")


def generate_certificate(folder: DataFolder, hosts: Sequence[str]) -> None:
    """Issue a certificate for these names and addresses, from an authority that lasts."""
    server_file(folder).parent.mkdir(mode=0o700, exist_ok=True)
    names = [_general_name(host) for host in dict.fromkeys(hosts)]
    authority, key = _authority(folder, names), ec.generate_private_key(ec.SECP256R1())
    issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
    builder = (
        _builder("Stillwatch gateway", key, _SERVER_DAYS, is_authority=False)
        .issuer_name(authority.certificate.subject)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(issuer_key, critical=False)
    )
    certificate = builder.sign(authority.key, hashes.SHA256())
    replace_private(server_file(folder), _Pair(certificate, key).pem())
    public = authority.certificate.public_bytes(Encoding.PEM).decode()
    replace_private(authority_file(folder), public)


def _authority(folder: DataFolder, names: Sequence[x509.GeneralName]) -> _Pair:
    path = authority_file(folder).with_suffix(".pem")
    with suppress(FileNotFoundError, ValueError):
        pem = path.read_bytes()
        certificate, key = x509.load_pem_x509_certificate(pem), load_pem_private_key(pem, None)
        if isinstance(key, ec.EllipticCurvePrivateKey) and _can_issue(certificate, names):
            return _Pair(certificate, key)
    if path.exists():
        log.warning("The gateway has a new certificate authority. Phones must trust it afresh.")
    authority = _new_authority(names)
    replace_private(path, authority.pem())
    return authority


def _new_authority(names: Sequence[x509.GeneralName]) -> _Pair:
    permitted: list[x509.GeneralName] = [x509.DNSName(name) for name in _HOME_NAMES]
    permitted += [x509.IPAddress(ipaddress.ip_network(each)) for each in _HOME_NETWORKS]
    for name in names:
        if not _is_within(name, permitted):
            is_address = isinstance(name, x509.IPAddress)
            permitted.append(
                x509.IPAddress(ipaddress.ip_network(name.value)) if is_address else name
            )
    key, title = ec.generate_private_key(ec.SECP256R1()), f"Stillwatch {secrets.token_hex(3)}"
    builder = (
        _builder(title, key, _AUTHORITY_DAYS, is_authority=True)
        .issuer_name(_titled(title))
        .add_extension(x509.NameConstraints(permitted, None), critical=True)
    )
    return _Pair(builder.sign(key, hashes.SHA256()), key)


def _can_issue(authority: x509.Certificate, names: Sequence[x509.GeneralName]) -> bool:
    limits = authority.extensions.get_extension_for_class(x509.NameConstraints).value
    days_left = (authority.not_valid_after_utc - dt.datetime.now(dt.UTC)).days
    permitted = limits.permitted_subtrees or []
    return days_left > _SERVER_DAYS and all(_is_within(name, permitted) for name in names)


def _is_within(name: x509.GeneralName, permitted: Sequence[x509.GeneralName]) -> bool:
    alike = [each.value for each in permitted if type(each) is type(name)]
    if isinstance(name, x509.IPAddress):
        return any(name.value in network for network in alike)
    return any(f".{name.value}".endswith(f".{domain}") for domain in alike)


def _builder(
    title: str, key: ec.EllipticCurvePrivateKey, days: int, *, is_authority: bool
) -> x509.CertificateBuilder:
    # A day early, for a phone whose clock is behind.
    start = dt.datetime.now(dt.UTC) - dt.timedelta(days=1)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(_titled(title))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + dt.timedelta(days=days))
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _titled(title: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, title)])


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.lower())
