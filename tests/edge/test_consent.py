import time

import pytest

from stillwatch_edge.enrolling import Entry, enrol
from stillwatch_edge.store.enrolment import withdraw_consent
from stillwatch_edge.store.roster import Roster, find_wearer


@pytest.mark.parametrize("device", ["handed-on", "new"])
def test_time_without_consent_stays_out_once_it_is_given_again(any_store, monkeypatch, device):
    now_s = int(time.time())
    with any_store.write() as connection:
        enrol(connection, [Entry("Ada", "handed-on", "UTC", "A test")])
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: now_s - 400)
            withdraw_consent(connection, find_wearer(connection, "Ada"))
        enrol(connection, [Entry("Ben", "handed-on", "UTC", "A test")], reassign=True)
        enrol(connection, [Entry("Ada", "new", "UTC", "Again")])
        roster = Roster.load(connection)
    assert roster.wearer_of("handed-on", (now_s - 500) * 10**9).name == "Ada"
    assert roster.wearer_of(device, (now_s - 200) * 10**9) is None
    assert roster.wearer_of("new", (now_s + 200) * 10**9).name == "Ada"
