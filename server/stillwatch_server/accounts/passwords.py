"""Argon2id passwords, and the limit on guessing them."""

import math
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from fastapi import HTTPException, Request

from stillwatch_bridge.errors import BadInput
from stillwatch_edge.store.accounts import Account, account_named
from stillwatch_edge.store.login_attempts import begin_attempt, forget_attempts
from stillwatch_server.web.forms import Form
from stillwatch_server.web.site import site_of

MIN_CHARS, _MAX_CHARS = 10, 256
_MIN_DISTINCT_CHARS = 5
# OWASP's Password Storage Cheat Sheet. The library's 64 MiB a try would strain a Raspberry Pi.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_hashing = threading.Semaphore(2)


def hash_new_password(password: str) -> str:
    if not MIN_CHARS <= len(password) <= _MAX_CHARS:
        raise BadInput(
            f"A password needs {MIN_CHARS} to {_MAX_CHARS} characters. A few words work well."
        )
    if len(set(password)) < _MIN_DISTINCT_CHARS or password.isdecimal():
        raise BadInput("That password is easy to guess. Try a few unrelated words.")
    with _hashing:
        return _HASHER.hash(_normal(password))


def read_new_password(form: Form) -> str | None:
    """Return the hash of the password that the form has twice, or note what is wrong."""
    if form["password"] != form["again"]:
        form.errors["again"] = "The two passwords differ. Type the same one twice."
    return form.read("password", hash_new_password)


def check_password(request: Request, name: str, password: str) -> Account | None:
    """Return the account if the password is its own. An unknown name takes just as long."""
    store, client = site_of(request).store, request.client.host if request.client else "unknown"
    with store.write() as connection:
        wait_s, account = begin_attempt(connection, name, client), account_named(connection, name)
    if wait_s:
        detail = f"There were too many tries. Try again in {math.ceil(wait_s / 60)} minutes."
        raise HTTPException(429, detail, {"Retry-After": str(wait_s)})
    stored = account.password_hash if account else None
    try:
        with _hashing:
            _HASHER.verify(stored or _decoy(), _normal(password))
    except VerificationError:
        return None
    if stored is None:
        return None
    with store.write() as connection:
        forget_attempts(connection, name, client)
    return account


def _normal(password: str) -> bytes:
    # A phone and a laptop may spell the same accent in different code points.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


@cache
def _decoy() -> str:
    return _HASHER.hash("")
