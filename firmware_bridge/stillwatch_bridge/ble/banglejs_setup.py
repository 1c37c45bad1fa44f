"""The statements that put our app on a Bangle.js 2, or take it off."""

import base64
import zlib
from dataclasses import dataclass
from importlib.resources import files

from stillwatch_bridge.ble.banglejs import READY

FAILED = b"#SW failed"

_APP_FILE = "stillwatch.boot.js"
# The app is checked under this name first: half a boot file would break the watch's start.
_DRAFT_FILE = "stillwatch.new"
_PART_BYTES = 384
_STORAGE = 'require("Storage")'


@dataclass(frozen=True)
class Step:
    """A statement, the end of the line that confirms it, and what it means if none comes."""

    code: str
    confirmation: bytes
    failure: str


def app_source() -> bytes:
    """Return the app as it is installed: without comments and indentation."""
    lines = (
        line.strip() for line in (files(__package__) / "banglejs.js").read_bytes().splitlines()
    )
    return b"\n".join(line for line in lines if line and not line.startswith(b"//")) + b"\n"


def install_steps() -> list[Step]:
    """Return the steps of an installation. Batches that wait on the watch are kept."""
    source, no_room = app_source(), "It could not store the app. Free some of its storage."
    draft = f'{_STORAGE}.read("{_DRAFT_FILE}")'
    is_intact = f"(E.CRC32({draft})>>>0)=={zlib.crc32(source)}"
    move = f'{_STORAGE}.write("{_APP_FILE}",{draft})&&!{_STORAGE}.erase("{_DRAFT_FILE}")'
    return [
        *_greeting(),
        *(_checked(_write_part(source, at), no_room) for at in range(0, len(source), _PART_BYTES)),
        _checked(
            is_intact, "The app was damaged on its way. Move the watch closer, and try again."
        ),
        _checked(move, no_room),
        Step("load()", READY, "The app did not start. Update the watch's firmware and bootloader."),
    ]


def removal_steps() -> list[Step]:
    """Return the steps that erase the app, and every sample that it holds."""
    erase = "(global.Stillwatch&&Stillwatch.remove(),delete global.Stillwatch,true)"
    is_gone = f'!{_STORAGE}.read("{_APP_FILE}")'
    failure = "The app could not be erased. Restart the watch, and try again."
    return [*_greeting(), _checked(f"{erase}&&{is_gone}", failure)]


def _greeting() -> list[Step]:
    return [
        _checked("true", "It does not answer. Turn on Programmable in its Bluetooth settings."),
        _checked("process.env.HWVERSION==2", "It is not a Bangle.js 2, which the app needs."),
    ]


def _write_part(source: bytes, at: int) -> str:
    text = base64.b64encode(source[at : at + _PART_BYTES]).decode()
    return f'{_STORAGE}.write("{_DRAFT_FILE}",atob("{text}"),{at},{len(source)})'


def _checked(condition: str, failure: str) -> Step:
    # The answer is put together on the watch, so that an echo of the statement cannot pass for it.
    check = f"(function(){{try{{return {condition}}}catch(error){{}}}})()"
    return Step(f'Bluetooth.println("#SW "+({check}?"done":"failed"))', b"#SW done", failure)
