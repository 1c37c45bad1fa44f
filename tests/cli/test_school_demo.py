import re
import subprocess
from datetime import UTC, datetime, timedelta

import httpx

from stillwatch_models.classroom.model import shipped_model
from stillwatch_models.classroom.screening import Recorded, screen
from stillwatch_models.classroom.tally import tally
from stillwatch_models.classroom.timetable import kam_timetable
from stillwatch_server.school.demo import CLASS
from tests.support.gateway import COMMAND, PATIENCE_S, eventually


def test_the_link_opens_a_live_board_of_simulated_children():
    with subprocess.Popen(
        [*COMMAND, "demo", "--school"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            link = next(
                found[0] for line in demo.stdout if (found := re.search(r"\S+/guest/\S+", line))
            )
            with httpx.Client(follow_redirects=True, timeout=PATIENCE_S, trust_env=False) as client:
                board = client.get(link)
                assert "Simulated data" in board.text
                eventually(lambda: re.search("2[12] sending", client.get(board.url).text))
        finally:
            demo.terminate()
        assert demo.wait(60) == 0


def test_the_simulated_class_has_something_to_show():
    nine = datetime(2026, 3, 2, 9, tzinfo=UTC)
    minutes = [nine + timedelta(minutes=at) for at in range(190)]
    children = [Recorded(each.pupil(), UTC, tally(map(each.minute, minutes))) for each in CLASS]
    (result,) = screen(children, kam_timetable(), shipped_model())
    assert [child.pupil.device for child in result.flagged] == ["band-04", "band-11", "band-19"]
    assert (len(result.screened), result.warnings) == (23, ())
