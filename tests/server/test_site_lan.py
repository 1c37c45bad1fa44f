"""`serve --lan`, with a loopback address standing in for the network's."""

import re
import socket
import ssl
import time
from contextlib import suppress

import httpx
import numpy as np
import pytest
from cryptography import x509
from cryptography.x509 import verification

from stillwatch_bridge.errors import BadInput
from stillwatch_edge import certificates
from stillwatch_edge.folder import DataFolder
from stillwatch_edge.network import listening_address, prepare_tls, site_url
from stillwatch_edge.settings import Settings
from tests.support.gateway import Device, Serve, eventually, frames, run

ON_LOOPBACK = {"STILLWATCH_LAN_ADDRESS": "127.0.0.1"}
MQTT_CONNECT, MQTT_CONNACK = b"\x10\x0d\0\4MQTT\4\2\0\x3c\0\1a", b"\x20"


class TlsServe(Serve):
    def __init__(self, folder, authority, *args):
        super().__init__(folder, "--lan", *args, env=ON_LOOPBACK)
        self.url, self.authority = self.url.replace("http:", "https:"), authority

    def is_healthy(self):
        assert self.process.poll() is None, self.log()
        return "takes frames" in self.log()

    def client(self):
        context = ssl.create_default_context(cafile=self.authority)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return httpx.Client(base_url=self.url, verify=context, timeout=60)


def new_folder(path, *hosts):
    folder = DataFolder(path)
    folder.create()
    certificates.generate_certificate(folder, hosts)
    return folder


def answer_to_plain_mqtt(serve):
    with socket.create_connection(("127.0.0.1", serve.mqtt_port), 60) as plain:
        plain.sendall(MQTT_CONNECT)
        with suppress(ConnectionResetError):
            return plain.recv(1)


def check_frames_flow(serve, authority):
    with Device(serve.mqtt_port, serve.enroll("A", "watch"), authority) as device:
        device.deliver(frames(np.ones((500, 3)), time.time_ns() - 10**11, 25))


def test_only_lan_opens_the_gateway_to_the_network():
    assert listening_address(Settings(lan_address="127.0.0.2")) == "127.0.0.1"
    assert listening_address(Settings(lan=True)) == "0.0.0.0"
    assert site_url(Settings(lan=True, host_names=["pi.local"])) == "https://pi.local:8750"


def test_lan_speaks_only_tls_on_both_ports_and_says_how_to_trust_it(tmp_path):
    authority = certificates.authority_file(DataFolder(tmp_path / "data"))
    with TlsServe(tmp_path / "data", authority) as serve, serve.start().client() as client:
        link = eventually(lambda: re.search(r"https://\S+/setup/\S+", serve.log()))[0]
        assert f"{serve.url}/trust" in serve.log()
        assert certificates.fingerprint(authority) in serve.log()
        served = client.get("/trust/stillwatch.crt").text
        assert served == authority.read_text()
        assert "PRIVATE" not in served
        assert "Android" in client.get("/trust").text
        form = {"name": "Owner", "password": "three plain words", "again": "three plain words"}
        assert "; Secure" in client.post(link, data=form).headers.get_list("set-cookie")[-1]
        with pytest.raises(httpx.TransportError):
            httpx.get(f"http://127.0.0.1:{serve.http_port}/healthz")
        assert answer_to_plain_mqtt(serve) != MQTT_CONNACK
        check_frames_flow(serve, authority)
        assert serve.stop() == 0
    assert all(path.stat().st_mode & 0o077 == 0 for path in authority.parent.iterdir())


def test_the_users_certificate_serves_both_ports(tmp_path):
    issuer = new_folder(tmp_path / "issuer", "127.0.0.1")
    pem, authority = certificates.server_file(issuer), certificates.authority_file(issuer)
    with TlsServe(tmp_path / "data", authority, "--cert", pem, "--key", pem) as serve:
        with serve.start().client() as client:
            assert client.get("/healthz").status_code == 200
            assert client.get("/trust").status_code == 404
        check_frames_flow(serve, authority)


def test_leaving_tls_off_takes_a_flag_and_gets_a_warning(tmp_path):
    with Serve(tmp_path / "data", "--lan", "--no-tls", env=ON_LOOPBACK) as serve:
        serve.start()
        eventually(lambda: "TLS is off" in serve.log())
        assert answer_to_plain_mqtt(serve) == MQTT_CONNACK


def test_a_certificate_without_lan_is_refused(tmp_path):
    assert "--lan" in run("serve", "--data", tmp_path, "--cert", "a.pem", status=2).stderr


def test_an_unusable_certificate_gets_a_plain_message(tmp_path, monkeypatch):
    one, two = (certificates.server_file(new_folder(tmp_path / name, "a.local")) for name in "ab")
    monkeypatch.setattr(certificates, "_SERVER_DAYS", 0)
    old = certificates.server_file(new_folder(tmp_path / "old", "a.local"))
    for cert, key, words in [
        (one, two, "not a certificate and its key"),
        (tmp_path / "missing.pem", one, "missing.pem: No such file"),
        (old, old, "expired on"),
        (None, one, "needs its certificate"),
    ]:
        with pytest.raises(BadInput, match=words):
            prepare_tls(DataFolder(tmp_path), Settings(lan=True, tls_cert=cert, tls_key=key))


def test_a_phone_keeps_its_trust_when_the_router_hands_out_a_new_address(tmp_path):
    folder = new_folder(tmp_path, "192.168.1.20", "pi", "pi.local")
    trusted = certificates.authority_file(folder).read_bytes()
    certificates.generate_certificate(folder, ["10.0.0.7", "pi", "pi.local"])
    assert certificates.authority_file(folder).read_bytes() == trusted
    certificates.generate_certificate(folder, ["gateway.example"])
    assert certificates.authority_file(folder).read_bytes() != trusted


def test_the_authoritys_key_cannot_vouch_for_another_site(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "example")
    folder = DataFolder(tmp_path)
    prepare_tls(folder, Settings(lan=True, lan_address="127.0.0.1"))

    def verify(name):
        trusted, issued = (
            x509.load_pem_x509_certificate(path(folder).read_bytes())
            for path in (certificates.authority_file, certificates.server_file)
        )
        policy = verification.PolicyBuilder().store(verification.Store([trusted]))
        policy.build_server_verifier(x509.DNSName(name)).verify(issued, [])

    verify("example.local")
    monkeypatch.setattr(certificates, "_can_issue", lambda *_: True)
    certificates.generate_certificate(folder, ["bank.example"])
    with pytest.raises(verification.VerificationError, match="name constraint"):
        verify("bank.example")
