"""Writes log lines that name nobody: JSON for a collector, or plain text for a person.

A device is often named after its child, so a line gives an alias, which `stillwatch doctor` can
turn back. Our own templates are trusted. Whatever is put into them is not, and is masked here.
"""

import datetime as dt
import hmac
import json
import logging
import re
import secrets
import sys
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType

from stillwatch_bridge.errors import StillwatchError

_DEVICE_FIRST = "Device %s"
_MAX_TEXT_CHARS = 500
_NAME = re.compile(r"[\w-]{1,64}")
_TOPIC = re.compile(r"stillwatch[./]v1[./](?![+*][./])([^\s\"'/.]+)")
# An apostrophe inside a word opens no quotation. One that was cut short runs to the end.
_QUOTED = re.compile(r"""(?<!\w)b?(["'])((?:\\.|(?!\1).)*)(?:\1|$)""")
_URL = re.compile(r"\b([a-z][a-z0-9+]*://)(?:\S*@)?([^\s/?#]*)\S*")
_BLUETOOTH_ADDRESS = re.compile(r"[0-9A-Fa-f]{2}(?:[:_][0-9A-Fa-f]{2}){5}")
_CLIENT_ADDRESS = re.compile(r"^(?:[\d.]+|\[[0-9a-f:]+\]):\d+ - ")  # as the broker's lines begin

log = logging.getLogger("stillwatch")


def alias(key: bytes, device: str) -> str:
    """Return a device's name in the log. Without the key, trying first names reveals nothing."""
    return "d-" + hmac.digest(key, device.encode(errors="replace"), "sha256").hex()[:8]


class PrivateFormatter(logging.Formatter):
    def __init__(self, key: bytes, *, as_json: bool) -> None:
        super().__init__()
        self._key, self._as_json = key, as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = self._fields(record)
        if self._as_json:
            return json.dumps(fields)
        line = f"{self.formatTime(record)} {record.levelname} {fields['message']}"
        return "\n".join(filter(None, [line, fields.get("traceback")]))

    def _fields(self, record: logging.LogRecord) -> dict[str, str]:
        moment = dt.datetime.fromtimestamp(record.created, dt.UTC)
        fields = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
        }
        is_ours = record.name.partition(".")[0] == "stillwatch"
        template = str(record.msg) if is_ours else self._masked(str(record.msg))
        given = record.args if isinstance(record.args, tuple) else ()
        values = [self._value(each, is_ours) for each in given]
        if given and template.startswith(_DEVICE_FIRST):
            values[0] = fields["device"] = alias(self._key, str(given[0]))
        try:
            fields["message"] = template % tuple(values) if values else template
        except (TypeError, ValueError):  # logging's own report of this would print the values
            fields["message"] = template
        if record.exc_info and (error := record.exc_info[1]):
            fields["error"] = type(error).__name__
            fields["traceback"] = "\n".join(self._trace(error, set()))
        return fields

    def _value(self, value: object, is_ours: bool) -> object:
        if isinstance(value, int | float):
            return value
        if is_ours:
            return self._masked(str(value))
        # A library's values could be anything: a request's path, a push's text.
        return type(value).__name__ if isinstance(value, BaseException) else "..."

    def _masked(self, text: str) -> str:
        # Further lines are where databases and asyncio show rows and arguments.
        text = text.strip().partition("\n")[0][:_MAX_TEXT_CHARS]
        text = _QUOTED.sub(lambda found: f'"{self._unquoted(found[2])}"', text)
        text = _TOPIC.sub(lambda found: f"stillwatch/v1/{alias(self._key, found[1])}", text)
        text = _BLUETOOTH_ADDRESS.sub("...", _URL.sub(r"\1\2", _CLIENT_ADDRESS.sub("", text)))
        return "".join(each if each.isprintable() else " " for each in text)

    def _unquoted(self, text: str) -> str:
        if topic := _TOPIC.search(text):
            return topic[0]
        name = text.rpartition("user:")[2]
        return alias(self._key, name) if _NAME.fullmatch(name) else "..."

    def _trace(self, error: BaseException, seen: set[int]) -> Iterator[str]:
        """Yield a traceback's places and types. An error's message may quote anything."""
        seen.add(id(error))
        context = None if error.__suppress_context__ else error.__context__
        members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
        for earlier in (error.__cause__ or context, *members):
            if earlier is not None and id(earlier) not in seen:
                yield from self._trace(earlier, seen)
        yield "Traceback (most recent call last):"
        for frame, line in traceback.walk_tb(error.__traceback__):
            file = "/".join(Path(frame.f_code.co_filename).parts[-3:])
            yield f"  {file}, line {line}, in {frame.f_code.co_name}"
        yield f"{type(error).__name__}: {self._masked(_safe_message(error))}".removesuffix(": ")


def _safe_message(error: BaseException) -> str:
    if isinstance(error, OSError):
        return error.strerror or ""
    if isinstance(error, StillwatchError | ImportError):
        return str(error)
    return str(getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None) or "")


def log_to_stderr(level: int, key: bytes | None, *, as_json: bool) -> None:
    """Log our own news from `level` up, the libraries' warnings, and whatever goes uncaught."""
    handler = logging.StreamHandler()
    handler.setFormatter(PrivateFormatter(key or secrets.token_bytes(16), as_json=as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.raiseExceptions = False  # a failed write would be reported with the raw arguments
    logging.captureWarnings(True)
    log.setLevel(level)
    sys.excepthook = _log_uncaught
    threading.excepthook = lambda at: _log_uncaught(at.exc_type, at.exc_value, at.exc_traceback)
    sys.unraisablehook = lambda at: _log_uncaught(at.exc_type, at.exc_value, at.exc_traceback)


def _log_uncaught(
    kind: type[BaseException], error: BaseException | None, _trace: TracebackType | None
) -> None:
    if not issubclass(kind, SystemExit | KeyboardInterrupt):
        log.critical("An error went uncaught.", exc_info=error)
