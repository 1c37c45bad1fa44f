import ast
import json
import logging
import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_edge.logs import PrivateFormatter, alias
from tests.support.needs import ROOT

KEY = b"a key"
ALIAS = alias(KEY, "philippa")


def line(template, *values, logger="stillwatch.test", as_json=True):
    record = logging.LogRecord(logger, logging.WARNING, "", 0, template, values, sys.exc_info())
    text = PrivateFormatter(KEY, as_json=as_json).format(record)
    assert "philippa" not in text.lower()
    return json.loads(text) if as_json else text


def test_a_device_is_given_by_an_alias_that_depends_on_the_key():
    fields = line("Device %s: its battery is at %d%%.", "philippa", 5)
    assert fields["message"] == f"Device {ALIAS}: its battery is at 5%."
    assert (fields["device"], fields["level"]) == (ALIAS, "warning")
    assert line("Device %s streams.", "philippa", as_json=False).endswith(f" {ALIAS} streams.")
    assert alias(b"another key", "philippa") != ALIAS


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("'philippa' is not enrolled", f'"{ALIAS}" is not enrolled'),
        ("the gateway's child \"Philippa O'Neil\" left", 'the gateway\'s child "..." left'),
        ('10.0.0.7:5151 - mid:9 - User "philippa"', f'mid:9 - User "{ALIAS}"'),
        ('Subject "stillwatch.v1.philippa.accel"', f'Subject "stillwatch/v1/{ALIAS}"'),
        ("on stillwatch/v1/philippa/ack", f"on stillwatch/v1/{ALIAS}/ack"),
        ("subscribe to stillwatch/v1/+/accel", "subscribe to stillwatch/v1/+/accel"),
        ('cut "Philippa Sm', 'cut "..."'),
        ("duplicate key\nDETAIL: (name)=(Philippa)", "duplicate key"),
        ("at mqtt://philippa:se@cret@host:1883/philippa?a", "at mqtt://host:1883"),
        ("no /org/bluez/hci0/dev_A0_9E_1A_12_34_56", "no /org/bluez/hci0/dev_..."),
    ],
)
def test_what_is_put_into_a_line_is_masked(value, shown):
    assert line("It says: %s", value)["message"] == f"It says: {shown}"


@given(st.text(max_size=300), st.text(max_size=300))
def test_no_quoted_text_shows_and_no_text_forges_a_line(before, after):
    line("%s", f"{before + 'Philippa' + after!r} is not enrolled")
    assert len(line("%s", before, as_json=False).splitlines()) == 1


def test_a_librarys_values_and_further_lines_are_left_out():
    assert line("Sent %s, %d", "Philippa is restless", 3, logger="apprise")["message"] == (
        "Sent ..., 3"
    )
    line("Task failed\nfuture: <Task send(Philippa)>", logger="asyncio")
    assert line("Too few: %s %s", "Philippa")["message"] == "Too few: %s %s"


@pytest.mark.parametrize("as_json", [True, False])
def test_a_traceback_keeps_its_places_and_types(as_json):
    try:
        try:
            int("Philippa")
        except ValueError as error:
            failures = [KeyError("Philippa"), OSError(28, "No space left", "Philippa.csv")]
            raise ExceptionGroup("Philippa", failures) from error
    except ExceptionGroup:
        text = str(line("Scoring failed", as_json=as_json))
    for kept in ("ValueError", "KeyError", "OSError: No space left", "test_logs.py, line"):
        assert kept in text


def log_calls():
    for path in ROOT.glob("*/stillwatch*/**/*.py"):
        source = "" if ".venv" in path.parts else path.read_text()
        for node in ast.walk(ast.parse(source)) if "log." in source else ():
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if re.fullmatch(r"log\.(debug|info|warning|error|exception|critical)", called):
                yield f"{path.name}:{node.lineno}", node.args


def test_every_log_call_leaves_the_masking_to_the_formatter():
    calls = list(log_calls())
    assert len(calls) > 25
    for place, (template, *values) in calls:
        assert isinstance(template, ast.Constant), place
        for value in values[template.value.startswith("Device %s") :]:
            personal = r"(device|wearer|child|pupil|account|username|topic|(?<!store)\.name)$"
            assert not re.search(personal, ast.unparse(value)), place
