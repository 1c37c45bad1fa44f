"""The signed claims by which the cluster knows who may do what.

Sites have a NATS account without storage, whose one way out is the subject of records. Each site's
login is signed by a key of its own, and holds for as long as that account lists the key. So adding
and revoking a site changes no node's configuration.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from stillwatch_edge.uplink.keys import Holder, new_seed, public_key, signature, url_base64
from stillwatch_edge.uplink.kinds import records_subject, replies_prefix
from stillwatch_edge.uplink.login import Login
from stillwatch_server.hub.config import HubConfig

_NO_LIMITS = dict.fromkeys(("subs", "data", "payload"), -1)
_ACCOUNT_LIMITS = _NO_LIMITS | {"imports": -1, "exports": -1, "conn": -1, "wildcards": True}
_STORAGE_LIMITS = dict.fromkeys(("disk_storage", "streams", "consumer"), -1)
_RECORDS = {"name": "records", "subject": records_subject("*"), "type": "service"}


def node_settings(config: HubConfig) -> dict[str, object]:
    """Return what a node must know to check logins."""
    system, workers = _account_key(config.system_seed), _account_key(config.workers_seed)
    operator = public_key(config.operator_seed, Holder.OPERATOR)
    claims = {"type": "operator", "system_account": system}
    storing = {"limits": _ACCOUNT_LIMITS | _STORAGE_LIMITS, "exports": [_RECORDS]}
    return {
        "operator": _token(config.operator_seed, Holder.OPERATOR, operator, "stillwatch", claims),
        "system_account": system,
        # A node that was down when a site was revoked hears of it from the others this often.
        "resolver": {"type": "full", "dir": "accounts", "interval": "5s"},
        "resolver_preload": {
            system: _account(config, system, "system", {}),
            workers: _account(config, workers, "workers", storing),
            _account_key(config.sites_seed): sites_account(config, [], issued_s=1),
        },
    }


def sites_account(config: HubConfig, login_keys: Sequence[str], issued_s: int) -> str:
    """Return the sites' account. Of two, a node keeps the one that was issued later."""
    way_out = _RECORDS | {"account": _account_key(config.workers_seed)}
    claims = {"imports": [way_out], "signing_keys": list(login_keys)}
    return _account(config, _account_key(config.sites_seed), "sites", claims, issued_s)


def site_login(config: HubConfig, hub_id: str, site: str) -> tuple[Login, str]:
    """Return a new login, and the public key that signed it. The private one is not kept."""
    signer = new_seed()
    claims = {
        "issuer_account": _account_key(config.sites_seed),
        "pub": {"allow": [records_subject(site)]},
        "sub": {"allow": [f"{replies_prefix(site)}.>"]},
    }
    return _login(config, signer, site, claims, hub_id), _account_key(signer)


def worker_login(config: HubConfig) -> Login:
    return _login(config, config.workers_seed, "worker", {})


def system_login(config: HubConfig) -> Login:
    return _login(config, config.system_seed, "system", {})


def _login(
    config: HubConfig, signer: str, name: str, claims: dict[str, Any], hub_id: str = ""
) -> Login:
    seed = new_seed()
    claims = {"type": "user", **_NO_LIMITS, **claims}
    return Login(
        site=name,
        hub=hub_id,
        servers=config.servers,
        certificate=config.certificate,
        token=_token(signer, Holder.ACCOUNT, public_key(seed, Holder.USER), name, claims),
        seed=seed,
    )


def _account(
    config: HubConfig, key: str, name: str, claims: dict[str, Any], issued_s: int = 1
) -> str:
    claims = {"type": "account", "limits": _ACCOUNT_LIMITS} | claims
    return _token(config.operator_seed, Holder.OPERATOR, key, name, claims, issued_s)


def _token(
    signer: str, holder: Holder, subject: str, name: str, claims: dict[str, Any], issued_s: int = 1
) -> str:
    """Return a JSON Web Token in NATS's form, version 2."""
    body = {"iat": issued_s, "iss": public_key(signer, holder), "sub": subject, "name": name}
    body["nats"] = claims | {"version": 2}
    body["jti"] = hashlib.sha256(json.dumps(body).encode()).hexdigest()
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, body
    signed = ".".join(url_base64(json.dumps(part).encode()) for part in parts)
    return f"{signed}.{signature(signer, signed)}"


def _account_key(seed: str) -> str:
    return public_key(seed, Holder.ACCOUNT)
