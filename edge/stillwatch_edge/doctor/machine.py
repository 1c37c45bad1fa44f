"""Checks that need no database: the folder, the clock, ports, the broker and certificates."""

import datetime as dt
import http.client
import os
import shlex
import socket
import ssl
import subprocess
from contextlib import closing, suppress

from cryptography import x509

from stillwatch_edge.certificates import server_file
from stillwatch_edge.doctor.findings import (
    DAY_S,
    Case,
    Finding,
    Findings,
    duration,
    failure,
    ok,
    warning,
)
from stillwatch_edge.mqtt.address import BrokerAddress
from stillwatch_edge.mqtt.broker_process import find_program
from stillwatch_edge.network import EVERY_ADDRESS, LOOPBACK, listening_address
from stillwatch_edge.vitals import last_backup_s

_ANSWER_S = 10
_RENEW_WITHIN_S = 30 * DAY_S
_BACKUP_DUE_S = 7 * DAY_S
_WRITTEN_S = dt.datetime(2025, 1, 1, tzinfo=dt.UTC).timestamp()  # this program is younger


def folder(case: Case) -> Findings:
    root, database = case.folder.root, case.folder.database
    named = shlex.quote(str(root))
    ours = [database, case.folder.key_file, case.folder.broker, root / "tls", root / "models"]
    ours = [path for path in ours if path.exists()]
    if not all(os.access(path, os.R_OK | os.W_OK) for path in (root, *ours)):
        yield failure(
            f"This account cannot read and write all of {root}.",
            "Use the account that runs the gateway, and make it the owner of all that is there.",
        )
    elif root.stat().st_mode & 0o011 and any(path.stat().st_mode & 0o066 for path in ours):
        yield failure(f"Other accounts can read data in {root}.", f"Run `chmod -R go= {named}`.")
    elif root.stat().st_mode & 0o077:
        yield warning(f"Other accounts can look into {root}.", f"Run `chmod 700 {named}`.")
    else:
        yield ok(f"{root} is private.")


def clock(case: Case) -> Findings:
    now = dt.datetime.fromtimestamp(case.now_s, dt.UTC).astimezone().isoformat()
    remedy = "Set the clock; on Linux, run `sudo timedatectl set-ntp true`."
    if case.now_s < _WRITTEN_S:
        yield failure(f"The clock says {now}, so every frame seems to be from the future.", remedy)
    elif _is_synchronised() is False:
        yield warning(f"The clock says {now}, and follows no time server.", remedy)
    else:
        yield ok(f"The clock says {now}.")


def _is_synchronised() -> bool | None:
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    with suppress(OSError, subprocess.TimeoutExpired):
        answer = subprocess.run(command, capture_output=True, text=True, timeout=3).stdout
        return {"yes": True, "no": False}.get(answer.strip())
    return None


def ports(case: Case) -> Findings:
    settings = case.settings
    if settings.lan and not settings.tls:
        yield warning("TLS is off, so others on the network can read data.", "Turn `tls` on.")
    if case.is_serving:
        yield from _health(case)
        return
    wanted = {"http_port": settings.http_port}
    if not settings.broker:
        wanted["mqtt_port"] = settings.mqtt_port
    for name, port in wanted.items():
        try:
            socket.create_server((listening_address(settings), port)).close()
        except OSError as error:
            yield failure(
                f"The gateway is stopped, and cannot listen on {listening_address(settings)}:"
                f"{port}: {os.strerror(error.errno or 0)}.",
                f"Stop what uses the port, or change `{name}` or `lan_address`.",
            )
        else:
            yield ok(f"The gateway is stopped, and port {port} is free for it.")


def _health(case: Case) -> Findings:
    host, port = _own_host(case), case.settings.http_port
    web = http.client.HTTPConnection(host, port, _ANSWER_S)
    if case.settings.uses_tls:
        # Nothing is sent but the question, and the certificate has a check of its own.
        trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
        web = http.client.HTTPSConnection(host, port, timeout=_ANSWER_S, context=trusting)
    try:
        with closing(web):
            web.request("GET", "/healthz")
            status = web.getresponse().status
    except (OSError, http.client.HTTPException):
        cause = f"The gateway runs, but does not answer on port {port}."
        yield failure(cause, "If it is not just starting, read its log and restart it.")
        return
    if status == http.HTTPStatus.OK:
        yield ok(f"The gateway takes frames, and answers on port {port}.")
    else:
        cause = "The gateway runs, but takes no frames: its broker is away, or its store fails."
        yield failure(cause, "Mend the other findings. Its log says which it is.")


def _own_host(case: Case) -> str:
    listening = listening_address(case.settings)
    return LOOPBACK if listening == EVERY_ADDRESS else listening


def broker(case: Case) -> Findings:
    if case.settings.broker:
        address = BrokerAddress.parse(case.settings.broker)
        remedy = "Start that broker, or correct `broker`."
    elif case.is_serving:
        address = BrokerAddress(_own_host(case), case.settings.mqtt_port)
        remedy = "The gateway starts it again by itself. If it cannot, its log says why."
    else:
        yield ok(f"The embedded broker is {find_program()}.")
        return
    problems = {node: why_unreachable(node.host, node.port) for node in address.nodes}
    verdict = failure if all(problems.values()) else warning
    for node, problem in problems.items():
        where = f"The broker at {node.host}:{node.port}"
        if problem:
            yield verdict(f"{where} cannot be reached: {problem}.", remedy)
        else:
            yield ok(f"{where} takes connections.")


def why_unreachable(host: str, port: int) -> str | None:
    try:
        socket.create_connection((host, port), _ANSWER_S).close()
    except (OSError, UnicodeError, OverflowError) as error:
        return getattr(error, "strerror", None) or str(error)
    return None


def certificate(case: Case) -> Findings:
    settings, root = case.settings, case.folder.root
    if not settings.uses_tls:
        return
    if not (settings.tls_cert or case.is_serving):
        yield ok("The gateway makes a new certificate each time that it starts.")
        return
    if settings.tls_cert and not case.is_serving:
        path = root / settings.tls_cert
        try:
            key = root / (settings.tls_key or settings.tls_cert)
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(path, key, password="")
        except OSError:
            cause = f"{path} and its key are missing, unreadable, or no pair."
            yield failure(cause, "Correct `tls_cert` and `tls_key`.")
            return
    else:
        path = server_file(case.folder)
    renewal = "Renew it, and restart" if settings.tls_cert else "Restart"
    yield expiry(path.read_bytes(), case.now_s, f"{renewal} the gateway.")


def expiry(pem: bytes, now_s: int, remedy: str) -> Finding:
    expires = x509.load_pem_x509_certificate(pem).not_valid_after_utc
    left_s = expires.timestamp() - now_s
    if left_s <= 0:
        return failure(f"The certificate expired on {expires:%Y-%m-%d}.", remedy)
    if left_s < _RENEW_WITHIN_S:
        return warning(f"The certificate expires in {duration(left_s)}.", remedy)
    return ok(f"The certificate lasts until {expires:%Y-%m-%d}.")


def backup(case: Case) -> Findings:
    made_s, remedy = last_backup_s(case.folder), "Run `stillwatch backup FOLDER/`, every night."
    if made_s is None:
        yield warning("No backup has been made of this folder.", remedy)
    else:
        cause = f"The last backup was made {duration(case.now_s - made_s)} ago."
        yield warning(cause, remedy) if case.now_s - made_s > _BACKUP_DUE_S else ok(cause)
    if case.folder.pending_restore.exists():
        yield warning("A restore is not finished.", "Wait for it, or start `stillwatch serve`.")
    for aside in case.folder.set_aside():
        cause = f"{aside} holds the data from before a restore, which no erasure reaches."
        yield warning(cause, "Delete it once all is well.")
