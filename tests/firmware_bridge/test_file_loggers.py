"""The binary formats, sound and damaged."""

import gzip
import tracemalloc
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from tests.firmware_bridge.reading import read, saved, summary, zipped
from tests.support import logger_files
from tests.support.logger_files import START, gt3x_log, wrist, zip_gt3x

WRITERS = {
    "cwa packed": logger_files.write_cwa,
    "cwa unpacked": partial(logger_files.write_cwa, layout="unpacked"),
    "cwa ax6": partial(logger_files.write_cwa, layout="ax6"),
    "gt3x 12 bits": partial(logger_files.write_gt3x, bits=12),
    "gt3x 16 bits": logger_files.write_gt3x,
    "geneactiv": logger_files.write_geneactiv,
}
START_NS = 1_772_442_000 * 10**9
every_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@every_writer
def test_samples_and_times_come_back_across_many_batches(write, tmp_path):
    xyz = wrist(360_000)
    xyz[1000] = -7.5, 3.0, 5.25
    t_ns, found, _ = read(write(tmp_path / "a", xyz), tz="UTC")
    np.testing.assert_allclose(found, xyz, atol=0.0021)
    assert np.abs(t_ns - START_NS - np.arange(len(xyz)) * 10**7).max() < 100_000


@every_writer
@pytest.mark.parametrize(
    ("night", "first", "last"),
    [("2026-03-08", "00:30:00-05:00", "04:29"), ("2026-11-01", "00:30:00-04:00", "02:29")],
)
def test_local_time_is_converted_once_on_a_night_when_clocks_change(
    write, tmp_path, night, first, last
):
    start = datetime.fromisoformat(f"{night}T00:30")
    path = write(tmp_path / "a", wrist(3 * 3600 * 25), rate_hz=25, start=start)
    found = summary(path, tz="America/New_York")
    assert (found["start"], found["end"][:16]) == (f"{night}T{first}", f"{night}T{last}")
    assert (found["samples"], found["gaps"], found["zone"]) == (270_000, [], "America/New_York")
    assert "changed during the recording" in found["warnings"][-1]


def test_the_zone_used_is_stated(tmp_path):
    cwa = summary(logger_files.write_cwa(tmp_path / "a", wrist(1200)))
    assert "read as UTC" in cwa["warnings"][0]
    gt3x = logger_files.write_gt3x(tmp_path / "b", wrist(1200))
    assert summary(gt3x)["start"] == "2026-03-02T09:00:00-05:00"
    assert summary(gt3x, tz="America/New_York")["warnings"] == []
    assert "was in UTC-05:00" in summary(gt3x, tz="Europe/Oslo")["warnings"][0]


def test_cwa_follows_the_logger_s_clock_when_the_sensor_runs_slow(tmp_path):
    path = logger_files.write_cwa(tmp_path / "a", wrist(240_000), true_rate_hz=97.5)
    t_ns, _, _ = read(path, tz="UTC")
    assert np.abs(t_ns - START_NS - np.arange(240_000) * 1e9 / 97.5).max() < 100_000


@pytest.mark.parametrize(
    ("name", "lost", "report"),
    [("cwa packed", 120, "1.2 s"), ("gt3x 16 bits", 100, "1 s"), ("geneactiv", 300, "3 s")],
)
def test_reading_goes_on_past_a_bad_block(name, lost, report, tmp_path):
    path = WRITERS[name](tmp_path / "a", wrist(12_000))
    whole_t_ns, whole, _ = read(path, tz="UTC")
    content = bytearray(path.read_bytes())
    page = max(content.find(b"Recorded Data", len(content) // 2), len(content) // 2)
    content[page + 1000] ^= 0x80
    t_ns, xyz, warnings = read(saved(tmp_path, bytes(content)), tz="UTC")
    assert len(t_ns) == 12_000 - lost
    np.testing.assert_array_equal(xyz[-3000:], whole[-3000:])
    np.testing.assert_array_equal(t_ns[-3000:], whole_t_ns[-3000:])
    assert f"dropped ({report} lost)" in warnings


@pytest.mark.parametrize("name", ["cwa packed", "cwa ax6", "geneactiv"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_off_file_gives_what_it_has(name, pack, tmp_path):
    xyz = wrist(12_000)
    content = pack(WRITERS[name](tmp_path / "a", xyz).read_bytes())
    _, found, warnings = read(saved(tmp_path, content[: len(content) // 2 + 99]))
    assert 5000 < len(found) < 7000
    np.testing.assert_allclose(found, xyz[: len(found)], atol=0.0021)
    assert "cut off" in warnings


def test_geneactiv_reports_the_pages_that_its_header_promised(tmp_path):
    path = logger_files.write_geneactiv(tmp_path / "a", wrist(3000), pages=30)
    assert "cut off after page 10: at least 60 s is lost" in read(path)[2]


@pytest.mark.parametrize(("name", "lost"), [("cwa unpacked", 80), ("gt3x 16 bits", 100)])
def test_a_block_with_a_value_far_beyond_the_range_is_dropped(name, lost, tmp_path):
    xyz = wrist(2400)
    xyz[1234, 1] = 90
    _, found, warnings = read(WRITERS[name](tmp_path / "a", xyz))
    assert (len(found), np.abs(found).max() < 2) == (2400 - lost, True)
    assert "1 block held values far beyond the sensor's range" in warnings


def test_a_page_dated_far_ahead_costs_only_itself(tmp_path):
    content = logger_files.write_geneactiv(tmp_path / "a", wrist(6000)).read_bytes()
    content = content.replace(b"2026-03-02 09:00:30", b"2096-03-02 09:00:30")
    t_ns, _, warnings = read(saved(tmp_path, content))
    assert (len(t_ns), t_ns[-1] - t_ns[0]) == (5700, 59_990_000_000)
    assert "300 samples had a time far from" in warnings


def test_idle_sleep_is_its_own_kind_of_gap(tmp_path):
    path = logger_files.write_gt3x(tmp_path / "a", wrist(9000), 30, sleeps=[(20, 100), (200, 299)])
    chunks = list(open_recording(path, tz="UTC").samples())
    sleeps = [(c.t_ns[-1], c.idle_until_ns) for c in chunks if c.idle_until_ns]
    assert np.rint((np.array(sleeps) - START_NS) / 1e9).tolist() == [[20, 100], [200, 299]]
    assert sum(map(len, chunks)) == 30 * 121


def test_a_gap_of_a_year_is_one_interval(tmp_path):
    later = START + timedelta(days=365)
    log = [*gt3x_log(wrist(500)), bytes(7), *gt3x_log(wrist(500), start=later)]
    found = summary(zip_gt3x(tmp_path / "a", log), tz="America/New_York")
    assert (found["samples"], found["warnings"]) == (1000, [])
    assert [(round(gap["seconds"] / 86400), gap["kind"]) for gap in found["gaps"]] == [
        (365, "missing")
    ]


def test_the_oldest_gt3x_decodes_the_maker_s_example(tmp_path):
    payload = bytes.fromhex("00 60 08 EB D0 07 00 9E BF 00 70 08 EB F0")
    t_ns, xyz, _ = read(zip_gt3x(tmp_path / "a", [payload], rate_hz=80, old=True), tz="UTC")
    expected = [[0.023, 0.018, -0.947], [0.026, 0.021, -0.941], [0.023, 0.021, -0.941]]
    np.testing.assert_allclose(xyz, expected, atol=5e-4)
    assert (t_ns - START_NS).tolist() == [0, 12_500_000, 25_000_000]


def test_a_file_of_zeros_is_an_error(tmp_path):
    with pytest.raises(BadInput, match=r"holds no samples.*1,200 samples are zero"):
        read(logger_files.write_cwa(tmp_path / "a", 0 * wrist(1200)))


@every_writer
def test_a_file_without_samples_is_an_error(write, tmp_path):
    with pytest.raises(BadInput, match="holds no samples"):
        read(write(tmp_path / "a", wrist(0)))


@pytest.mark.parametrize("name", ["cwa packed", "gt3x 16 bits", "geneactiv"])
def test_memory_does_not_grow_with_the_file_and_progress_does(name, tmp_path):
    recording = open_recording(WRITERS[name](tmp_path / "a", [wrist(360_000)] * 8))
    tracemalloc.start()
    shares = [recording.progress for _ in recording.samples()]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 25e6  # the samples alone are 58 MB
    assert (shares == sorted(shares), shares[0] < 0.2, recording.progress) == (True, True, 1)


@pytest.mark.parametrize("ticks", ["9" * 5000, "9" * 20 + "x"], ids=["endless", "with a letter"])
def test_the_oldest_gt3x_with_a_start_that_is_no_date(ticks, tmp_path):
    files = {"info.txt": f"Sample Rate: 30\nStart Date: {ticks}", "activity.bin": bytes(range(90))}
    with pytest.raises(BadInput, match="start date"):
        read(saved(tmp_path, zipped(files)))
