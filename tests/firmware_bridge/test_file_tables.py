"""Recordings as tables, the way people bring them."""

import gzip
import io
import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from stillwatch_bridge.files.cleaning import cleaned
from stillwatch_bridge.files.losses import Losses
from stillwatch_bridge.samples import Samples
from tests.firmware_bridge.reading import T0_NS, T0_S, moments, read, saved, summary, table, zipped
from tests.support.logger_files import wrist

N = 400
XYZ = wrist(N).round(4)
T_NS = T0_NS + np.arange(N) * 20_000_000
TIMES = [moment.isoformat(timespec="milliseconds") for moment in moments(N)]
CLEAN = table(TIMES, XYZ)
ACTILIFE = """\
--- Data File Created By ActiGraph GT3X+ ActiLife v6.13.3 date format {} at 50 Hz  Filter Normal ---
Serial Number: MOS2E1
Start Time 09:00:00
Start Date {}
Epoch Period (hh:mm:ss) 00:00:00
--------------------------------------------------
Accelerometer X,Accelerometer Y,Accelerometer Z
"""


def spelled(pattern, header="time,x,y,z"):
    return table([f"{moment:{pattern}}" for moment in moments(N)], XYZ, header)


def european(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


def by_row(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in CLEAN.splitlines())


def with_header(header):
    return CLEAN.replace("time,x,y,z", header)


def with_gyroscope(row):
    extra = ["gyro_x", "gyro_y", "gyro_z"] if row[0] == "time" else ["0", "1", "0"]
    return extra + row


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": with_header("Zeit,X (m/s²),Y (m/s²),Z (m/s²)").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": european(CLEAN),
    "quoted decimal commas": by_row(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "spaces": re.sub(",", "   ", CLEAN),
    "title": f"Wrist x, y, z by time\n\nsep=,\n{CLEAN}",
    "units row": with_header("time,x,y,z\nlocal,g,g,g"),
    "empty rows": CLEAN.replace("0\n", "0\n\n,,,\n  \n"),
    "no last line end": CLEAN.rstrip(),
    "column order": by_row(reversed),
    "gyroscope": by_row(with_gyroscope),
    "Acc X (g)": with_header("Timestamp (UTC),Acc X (g),Acc Y (g),Acc Z (g)"),
    "accelerometerX": with_header("loggingTime,accelerometerX,accelerometerY,accelerometerZ"),
    "ax": with_header("T,AX,AY,AZ"),
    "unknown name for the time": with_header("when,x,y,z"),
    "fractions of any length": re.sub(r"\.?0+,", ",", spelled("%d/%m/%Y %H:%M:%S.%f")),
    "unnamed index": with_header(",x_axis,y_axis,z_axis"),
    "no header": table(TIMES, XYZ, header=""),
    "mg": table(TIMES, XYZ * 1000),
    "m/s2": table(TIMES, XYZ * 9.80665),
    "Unix s": table([f"{T0_S + index / 50}" for index in range(N)], XYZ),
    "Unix s with noise": table([f"{T0_S + index / 50:.9f}" for index in range(N)], XYZ),
    "Unix ms": table(T_NS // 10**6, XYZ),
    "Unix us": table(T_NS // 10**3, XYZ),
    "Unix ns": table(T_NS, XYZ),
    "Unix ns as floats": table([f"{t:.18e}" for t in T_NS], XYZ),
    "Excel days": table([f"{t / 86400e9 + 25569:.11f}" for t in T_NS], XYZ),
    "offset": spelled("%Y-%m-%dT10:%M:%S.%f+01:00"),
    "Z": spelled("%Y-%m-%dT%H:%M:%S.%fZ"),
    "day first": spelled("%d.%m.%Y %H:%M:%S.%f"),
    "month first": spelled("%m/%d/%Y %I:%M:%S.%f %p"),
    "month's name": spelled("%d-%b-%y %H:%M:%S.%f"),
    "date and time apart": spelled("%d/%m/%Y,%H:%M:%S.%f", "Date,Time,x,y,z"),
    "the same with no header": spelled("%d/%m/%Y,%H:%M:%S.%f", ""),
    "whole seconds": spelled("%Y-%m-%d %H:%M:%S"),
    "packets": table((T_NS - T0_NS) // 10**8 * 100 + np.arange(N) % 5 + T0_S * 1000, XYZ),
    "ActiLife in German": european(ACTILIFE.replace("v6.13.3", "v6")).format(
        "dd.MM.yyyy", "14.03.2026"
    )
    + european(re.sub(r"(?m)^[^,]*,", "", CLEAN.partition("\n")[2])),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_each_gives_the_clean_file_s_result(content, tmp_path):
    t_ns, xyz, warnings = read(saved(tmp_path, content), tz="UTC")
    np.testing.assert_array_equal(t_ns, T_NS)
    np.testing.assert_allclose(xyz, XYZ, atol=1e-5)
    assert "dropped" not in warnings
    assert summary(tmp_path / "recording")["rate_hz"] == 50


def test_a_workbook(tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "x", "y", "z"])
    for moment, values in zip(moments(N), XYZ.tolist(), strict=True):
        book.active.append([moment, *values])
    book.save(content)
    np.testing.assert_array_equal(read(saved(tmp_path, content.getvalue()))[0], T_NS)


def test_gravity_in_columns_of_its_own_is_added(tmp_path):
    header = "time,userAccX,userAccY,userAccZ,gravityX,gravityY,gravityZ"
    content = table(TIMES, XYZ - [0, 0, 1], "").replace("\n", ",0,0,1\n")
    np.testing.assert_allclose(read(saved(tmp_path, f"{header}\n{content}"))[1], XYZ, atol=1e-5)


REFUSED = {
    "is empty": ["", "\ufeff \n\n", gzip.compress(b"")],
    "not a recording": [
        "Dear Sam,\nsee you at 9.\n",
        bytes(range(256)) * 9,
        "a,b\n1,2\n",
        zipped({}),
    ],
    "no rows": ["time,x,y,z\n"],
    "no samples": [
        table(TIMES, XYZ * 0),
        table(TIMES, XYZ * np.nan),
        "1560279825,1560279825,1560279825\n32,32,32\n",
    ],
    "no gravity": [
        table(TIMES, (XYZ - XYZ.mean(axis=0)) * scale) for scale in (1, 12, 120, 12_000)
    ],
    "gravity at about 25[56]": [table(TIMES, XYZ * 256)],
    "no column with times": [by_row(lambda row: row[1:])],
    "relative times.*Add the Unix time": [table(np.arange(N) / 50, XYZ), table(T_NS % 10**14, XYZ)],
    "cut to minutes and seconds.*spreadsheet": [table([t[14:21] for t in TIMES], XYZ)],
    "cut to the whole minute.*spreadsheet": [spelled("%m/%d/%Y %H:%M")],
    "rounded to 1.77348E.12.*spreadsheet": [table(["1.77348E+12"] * N, XYZ)],
    "no date": [spelled("%H:%M:%S.%f")],
    "ambiguous date '7-3-2016'.*--date-order dmy.*mdy": [
        spelled("7-3-2016 %H:%M:%S.%f"),
        ACTILIFE.format("", "7-3-2016") + "0,0,1\n",
    ],
    "runs backward": [table(TIMES[::-1], XYZ)],
    "a row every 60 s": [table(T0_S + 60 * np.arange(N), XYZ)],
    "commas both": [table(T_NS, XYZ).replace(".", ",")],
    "line longer than the limit": [b"1," * 500_000, CLEAN.encode() * 20 + b"7" * 3_000_000],
    "several recordings": [zipped({"a.csv": CLEAN, "b.csv": CLEAN})],
    "cut off or damaged": [zipped({"a.csv": CLEAN})[:20], gzip.compress(b"x")[:11]],
    "nests": [gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLEAN.encode()))))],
    "more than 1,000 files": [
        zipped({f"{n}.zip": zipped(dict.fromkeys(map(str, range(600)), "")) for n in (1, 2)})
    ],
}


@pytest.mark.parametrize(
    ("message", "content"),
    [(message, content) for message, contents in REFUSED.items() for content in contents],
    ids=[message for message, contents in REFUSED.items() for _ in contents],
)
def test_what_cannot_be_read_names_its_cause(message, content, tmp_path):
    with pytest.raises(BadInput, match=f"recording.* .*{message}"):
        read(saved(tmp_path, content))


def test_samples_at_1_hz_are_described_and_not_scored(tmp_path):
    times_ms = T0_S * 1000 + 1000 * np.delete(np.arange(N + 5), range(100, 105))
    path = saved(tmp_path, table(times_ms + np.arange(N) % 3, XYZ))
    found = summary(path)
    assert (found["rate_hz"], found["samples"]) == (1, N)
    assert [round(gap["seconds"]) for gap in found["gaps"]] == [6]
    with pytest.raises(BadInput, match="recording has samples at 1 Hz, too slow to be scored"):
        read(path)


def test_an_archive_past_the_limit_is_refused_on_opening(tmp_path, monkeypatch):
    monkeypatch.setattr("stillwatch_bridge.source.ALWAYS_UNPACKED_BYTES", 8 << 20)
    content = CLEAN.encode() + b"0,0,0,1\n" * 2_000_000
    for packed in (gzip.compress(content), zipped({"a.csv": content})):
        with pytest.raises(BadInput, match="unpacks to more than 8 MB"):
            open_recording(saved(tmp_path, packed))


def test_the_order_of_a_date_is_given_declared_or_shown_by_a_later_row(tmp_path):
    ambiguous = spelled("7-3-2016 %H:%M:%S.%f")
    assert summary(saved(tmp_path, ambiguous), date_order="mdy")["start"][:10] == "2016-07-03"
    declared = ACTILIFE.format("d-M-yyyy", "7-3-2016") + "0,0,1\n"
    assert summary(saved(tmp_path, declared))["start"][:10] == "2016-03-07"
    shown = ambiguous + spelled("13-3-2016 %H:%M:%S.%f", header="")
    assert summary(saved(tmp_path, shown))["start"][:10] == "2016-03-07"


def test_a_decimal_comma_file_that_opens_with_megabytes_of_zeros(tmp_path):
    zeros = "".join(f"{T0_S * 1000 - 20 * back};0;0;0\n" for back in range(100_000, 0, -1))
    rows = european(table(T_NS // 10**6, XYZ * 9.80665, header=""))
    _, xyz, warnings = read(saved(tmp_path, f"time;x;y;z\n{zeros}{rows}"))
    np.testing.assert_allclose(xyz[100_000:], XYZ, atol=1e-5)
    assert "100,000 samples are zero" in warnings


@pytest.mark.parametrize("night", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("clock", ["changed", "left alone"])
def test_every_real_minute_appears_once_when_clocks_change(night, clock, tmp_path):
    oslo = ZoneInfo("Europe/Oslo")
    start = datetime.fromisoformat(f"{night}T01:30").replace(tzinfo=oslo)
    steps = [timedelta(seconds=n / 4) for n in range(3 * 3600 * 4)]
    if clock == "changed":
        shown = [(start.astimezone(UTC) + step).astimezone(oslo) for step in steps]
    else:
        shown = [start + step for step in steps]
    content = table([f"{moment:%Y-%m-%d %H:%M:%S.%f}" for moment in shown], wrist(len(steps)))
    t_ns, _, _ = read(saved(tmp_path, content), tz=oslo)
    np.testing.assert_array_equal(
        t_ns, int(start.timestamp()) * 10**9 + np.arange(len(steps)) * 250_000_000
    )


def test_of_repeated_and_backward_times_the_first_is_kept(tmp_path):
    order = np.r_[0:200, 199, 199, 100:150, 200:N]
    xyz = XYZ[order]
    xyz[200:252] = 0, 0, -1
    t_ns, found, warnings = read(saved(tmp_path, table(T_NS[order], xyz)))
    np.testing.assert_array_equal(t_ns, T_NS)
    np.testing.assert_allclose(found, XYZ)
    assert "52 samples had a repeated or backward time" in warnings


def test_a_file_whose_every_row_is_written_three_times(tmp_path):
    t_ns, _, warnings = read(saved(tmp_path, table(T_NS.repeat(3), XYZ.repeat(3, axis=0))))
    np.testing.assert_array_equal(t_ns, T_NS)
    assert "800 samples had a repeated" in warnings


@pytest.mark.parametrize("row", [0, 1, 200, N - 2, N - 1])
@pytest.mark.parametrize("days", [-400, 400])
def test_one_wild_time_costs_one_sample(row, days, tmp_path):
    times = T_NS.copy()
    times[row] += days * 86_400 * 10**9
    np.testing.assert_array_equal(read(saved(tmp_path, table(times, XYZ)))[0], np.delete(T_NS, row))


@pytest.mark.parametrize("times", [TIMES, T_NS, T_NS / 1e9], ids=["ISO", "ns", "s"])
def test_bad_rows_are_dropped_and_reported(times, tmp_path):
    lines = table(times, XYZ).splitlines()
    bad = {10: ",0,1", 20: "NaN,0,1", 30: "#VALUE!,0,1", 40: "1e300,0,1", 50: "500,0,1", 60: '"0'}
    for row, cells in {**bad, 70: "0,0,1,1,0,0,1"}.items():
        lines[row + 1] = f"{times[row]},{cells}"
    lines[81] = "paused"
    t_ns, _, warnings = read(saved(tmp_path, "\n".join(lines)))
    np.testing.assert_array_equal(t_ns, np.delete(T_NS, [*bad, 70, 80]))
    for report in ("2 rows had no time", "5 samples had a blank", "1 sample lay far beyond"):
        assert report in warnings


def test_a_bad_row_without_a_time_keeps_its_place(tmp_path):
    content = f"{T0_S}, {T0_S}, {T0_S}\n32, 32, 32\n0,0,64\n\n0,?,64\n0,-32,64\n"
    t_ns, xyz, _ = read(saved(tmp_path, content))
    assert ((t_ns - T0_NS).tolist(), xyz[1].tolist()) == ([0, 62_500_000], [0, -0.5, 1])


def test_empatica_as_a_spreadsheet_saves_it(tmp_path):
    content = f"{T0_S}.0, {T0_S}.0, {T0_S}.0,\n32.0, 32.0, 32.0,\n0,0,64,\n"
    assert read(saved(tmp_path, content))[0].tolist() == [T0_NS]


def test_lines_between_actilife_s_header_and_its_rows_take_no_time(tmp_path):
    content = ACTILIFE.format("M/d/yyyy", "3/14/2026") + "g,g,g\n# 2 notes\n0,0,1\n"
    assert read(saved(tmp_path, content))[0].tolist() == [T0_NS]


def test_a_change_of_rate_is_followed(tmp_path):
    t_ms = T0_S * 1000 + np.cumsum(np.repeat([10, 40], 60_000))
    recording = open_recording(saved(tmp_path, table(t_ms, wrist(len(t_ms)))))
    rates_hz = [chunk.rate_hz for chunk in recording.samples()]
    assert (rates_hz[0], rates_hz[-1]) == (100, 25)
    assert "rate changes" in recording.warnings[-1]


def test_a_table_with_a_gap_of_a_year(tmp_path):
    times = T_NS + np.repeat([0, 365 * 86_400 * 10**9], N // 2)
    found = summary(saved(tmp_path, table(times, XYZ)))
    assert (found["samples"], found["rate_hz"]) == (N, 50)
    assert [gap["seconds"] for gap in found["gaps"]] == [365 * 86_400 + 0.02]


@pytest.mark.parametrize("thousand", ["1003", "1,003", "1.003", "1 003"])
def test_counts_with_blanks_and_thousands(thousand, tmp_path):
    content = (
        'TIMESTAMP;ACTIVITY\n02-23-2009 16:00;998\n02-23-2009 16:01;\n02-23-2009 16:02;"1,003"\n'
    )
    epochs = open_recording(saved(tmp_path, content.replace("1,003", thousand))).epochs()
    assert (epochs.counts.tolist(), epochs.epoch_s, len(epochs.blank_t_ns)) == ([998, 1003], 60, 1)


@given(st.sets(st.integers(0, 1499), max_size=4), st.lists(st.integers(0, 1500), max_size=5))
def test_cleaning_does_not_depend_on_chunking(wild, cuts):
    t_ns = T0_NS + np.arange(1500) * 20_000_000
    wild = sorted(3 + row // 10 * 9 for row in wild)
    t_ns[wild] += 10**15
    whole = Samples(t_ns, wrist(1500), 50)
    edges = [0, *sorted(cuts), 1500]
    chunks = [whole[start:stop] for start, stop in pairwise(edges)]
    found = np.concatenate([chunk.t_ns for chunk in cleaned(chunks, None, Losses())])
    np.testing.assert_array_equal(found, np.delete(t_ns, wild))
