"""What `serve` or `hub` says at the terminal: the set-up link, and how a phone gets in."""

import io

from stillwatch_edge.network import site_url
from stillwatch_edge.settings import Settings
from stillwatch_edge.store.accounts import has_owner
from stillwatch_edge.store.database import Store
from stillwatch_edge.store.tokens import Kind, issue_token, revoke_tokens


def welcome(store: Store, settings: Settings, url: str, encoding: str) -> list[str]:
    lines = ["", *_network_notes(store, settings, url)]
    if link := setup_link(store, url):
        lines += ["", "Open this link to create the owner's account. It works once, for a day:"]
        lines += [link, *_qr_lines(link, encoding)]
    return lines


def setup_link(store: Store, url: str) -> str | None:
    """Return a link that replaces any earlier one, or None if there is an owner."""
    with store.read() as connection:
        if has_owner(connection):
            return None
    with store.write() as connection:
        revoke_tokens(connection, kind=Kind.SETUP)
        return f"{url}/setup/{issue_token(connection, Kind.SETUP, None)}"


def _network_notes(store: Store, settings: Settings, url: str) -> list[str]:
    if not settings.lan and url != site_url(settings):
        return [f"Have the proxy pass its requests on to {site_url(settings)}."]
    if not settings.lan:
        return ["Only this computer can reach it. To let phones and others in, add --lan."]
    if not settings.tls:
        return ["TLS is off: others on this network can read passwords and a child's data."]
    if settings.tls_cert:
        return [f"TLS is on, with the certificate {settings.tls_cert}."]
    from stillwatch_edge.certificates import authority_file, fingerprint

    authority = authority_file(store.folder)
    return [
        "TLS is on, with a certificate of its own, so a phone will warn at first.",
        f"To make it trust Stillwatch, open {url}/trust on it, and follow the steps.",
        f"Devices must trust {authority}. Its SHA-256 fingerprint is",
        fingerprint(authority),
    ]


def _qr_lines(link: str, encoding: str) -> list[str]:
    import segno

    if not encoding.lower().startswith("utf"):
        return []
    drawing = io.StringIO()
    segno.make_qr(link, error="l").terminal(drawing, compact=True, border=2)
    return drawing.getvalue().splitlines()
