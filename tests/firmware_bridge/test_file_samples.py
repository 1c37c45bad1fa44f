"""The public sample files, against the values published with them."""

import gzip
import json
import tarfile

import numpy as np
import pytest
from typer.testing import CliRunner

from stillwatch.main import app
from stillwatch_bridge.errors import BadInput
from stillwatch_bridge.files import open_recording
from tests.firmware_bridge.reading import read, saved, summary, zipped
from tests.support.needs import shared

RAW = {
    "actigraph_gt3x/AGread/example.gt3x": (90, 16_200, "2019-02-14T08:58:00-05:00"),
    "actigraph_gt3x/GGIR/actigraph_testfile.gt3x": (30, 17_640, "2020-08-26T10:09:00+02:00"),
    "actilife_raw_csv/AGread/exampleRAW.csv": (90, 10_800, "2019-02-14T08:58:00"),
    "actilife_raw_csv/MIMSunit/actigraph_timestamped.csv": (40, 4989, "2018-06-14T12:08:39.725"),
    "actilife_raw_csv/MIMSunit/actigraph_no_timestamp.csv": (40, 4989, "2018-06-14T11:27:00"),
    "axivity_cwa/GGIRread/ax3_testfile.cwa": (100, 17_400, "2019-02-26T10:55:06.0"),
    "axivity_cwa/GGIRread/ax6_testfile.cwa": (100, 11_320, "2019-12-23T21:04:06.69"),
    "axivity_cwa/scikit-digital-health/ax3_sample.cwa": (200, 58_800, "2020-02-12T09:03:37.48"),
    "axivity_cwa/scikit-digital-health/ax6_sample.cwa": (100, 10_360, "2019-10-29T09:03:06.3"),
    # These two have 209 line ends and a whole last row without one.
    "axivity_csv/GGIR/ax3_testfile_unix_timestamps.csv": (100, 210, "2019-02-26T10:55:06"),
    "axivity_csv/GGIR/ax6_testfile_formatted_timestamps.csv": (100, 210, "2019-12-23T21:04:06.69"),
    "geneactiv_bin/GGIRread/GENEActiv_testfile.bin": (85.7, 5031, "2013-05-30T10:12:54.5"),
    "geneactiv_bin/scikit-digital-health/gnactv_sample.bin": (50, 900, "2019-05-21T16:16:43.5"),
    "geneactiv_csv/pygeneactiv/right_wrist.csv": (100, 9900, "2011-10-09T10:25:02.5"),
    "empatica_e4/flirt/ACC.csv": (32, 9998, "2019-06-11T19:03:45+00:00"),
    "sensor_logger/UcanCme/WristMotion.csv": (100, 1702, "2024-06-23T00:31:21.279"),
}
EPOCHS = {
    "actigraph_agd/AGread/example1sec.agd": (1, 180, 10_973, "2019-02-14T08:58"),
    "actilife_counts_csv/AGread/example1sec.csv": (1, 180, 10_973, "2019-02-14T08:58"),
    "actilife_counts_csv/GGIRread/ActiGraph13.csv": (15, 990, 50_980, "2013-08-26T09:00"),
    "actilife_counts_csv/GGIRread/ActiGraph61.csv": (5, 990, 6295, "2016-08-15T21:35"),
    "actiwatch_awd/GGIRread/Actiwatch.AWD": (60, 329, 108_864, "2009-10-01T17:00"),
    "actiwatch_csv/GGIRread/Actiwatch.csv": (15, 860, 4589, "2019-11-23T06:00:00+01:00"),
}


def sample(name):
    return shared(f"formats/{name}")


@pytest.mark.parametrize("name", RAW)
def test_raw_files(name):
    rate_hz, count, start = RAW[name]
    found = summary(sample(name))
    assert (found["kind"], found["samples"]) == ("raw", count)
    assert found["format"] == name.partition("/")[0].replace("_", "-")
    assert found["rate_hz"] == pytest.approx(rate_hz, rel=0.011)
    assert found["start"].startswith(start)


@pytest.mark.parametrize("name", RAW)
def test_raw_files_replay(name):
    result = CliRunner().invoke(app, ["replay", str(sample(name)), "--json"])
    kinds = {json.loads(line)["type"] for line in result.stdout.splitlines()}
    assert (result.exit_code, kinds) == (0, {"minute", "slot", "day"})


@pytest.mark.parametrize("name", EPOCHS)
def test_epoch_files(name):
    *figures, start = EPOCHS[name]
    found = summary(sample(name))
    assert [found["epoch_s"], found["samples"], found["total_counts"]] == figures
    assert found["format"] == name.partition("/")[0].replace("_", "-")
    assert found["start"].startswith(start)
    with pytest.raises(BadInput, match=r"no raw samples.*audit.*evaluate"):
        open_recording(sample(name)).samples()


@pytest.mark.parametrize("name", [*RAW, *EPOCHS])
def test_content_decides_also_through_gzip_and_zip(name, tmp_path):
    content, expected = sample(name).read_bytes(), summary(sample(name))
    archive = zipped({"a/b.dat": content, "a/notes.txt": "worn left", "__MACOSX/a/._b": "\0"})
    for packed in (content, gzip.compress(content, 1), archive):
        assert summary(saved(tmp_path, packed, "misnamed.txt")) == expected


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("axivity_cwa/scikit-digital-health/ax3_sample.cwa", "ax3_data.npz"),
        ("axivity_cwa/scikit-digital-health/ax6_sample.cwa", "ax6_data.npz"),
        ("geneactiv_bin/scikit-digital-health/gnactv_sample.bin", "gnactv_data.npz"),
    ],
)
def test_every_sample_agrees_with_the_maker_s_software(name, arrays):
    t_ns, xyz, _ = read(sample(name), tz="UTC")
    with np.load(sample(name).with_name(arrays)) as expected:
        np.testing.assert_allclose(xyz, expected["accel"], atol=1e-4)
        np.testing.assert_allclose(t_ns / 1e9, expected["time"], rtol=0, atol=0.02)


@pytest.mark.parametrize(
    ("binary", "export"),
    [
        ("actigraph_gt3x/AGread/example.gt3x", "actilife_raw_csv/AGread/exampleRAW.csv"),
        (
            "axivity_cwa/GGIRread/ax3_testfile.cwa",
            "axivity_csv/GGIR/ax3_testfile_unix_timestamps.csv",
        ),
    ],
)
def test_a_logger_s_file_agrees_with_its_export(binary, export):
    (t_ns, xyz, _), (row_t_ns, rows, _) = (
        read(sample(n), tz="Asia/Tokyo") for n in (binary, export)
    )
    same = 20 if "axivity" in export else len(rows)  # that export then leaves one sample out
    np.testing.assert_allclose(xyz[:same], rows[:same], atol=6e-4)
    assert np.abs(t_ns[: len(rows)] - row_t_ns).max() < 20_000_000


def test_means_and_idle_sleep_of_gt3x():
    mean_g = summary(sample("actigraph_gt3x/AGread/example.gt3x"))["mean_g"]
    assert mean_g == pytest.approx([0.1439, -0.2931, 0.4663], abs=1e-4)
    found = summary(sample("actigraph_gt3x/GGIR/actigraph_testfile.gt3x"))
    assert {gap["kind"] for gap in found["gaps"]} == {"idle"}
    filled = sum(round(gap["seconds"] * 30) - 1 for gap in found["gaps"])
    assert found["samples"] + filled == 53_040


@pytest.mark.parametrize("name", [name for name in RAW if name.endswith(".gt3x")])
def test_a_cut_off_gt3x_is_read_without_its_info(name, tmp_path):
    content = sample(name).read_bytes()
    t_ns, xyz, warnings = read(saved(tmp_path, content[: len(content) // 2]), tz="UTC")
    whole_t_ns, whole, _ = read(sample(name), tz="UTC")
    assert len(xyz) > 0.45 * len(whole)
    np.testing.assert_array_equal(xyz, whole[: len(xyz)])
    np.testing.assert_array_equal(t_ns, whole_t_ns[: len(xyz)])
    assert "cut off" in warnings


def test_the_cut_off_geneactiv_file_says_where():
    warnings = summary(sample("geneactiv_bin/GGIRread/GENEActiv_testfile.bin"))["warnings"]
    assert "cut off inside page 17" in warnings[-1]


def test_obf_psychiatric_across_a_clock_change(tmp_path):
    with tarfile.open(shared("data/obf-psychiatric.tar.xz")) as archive:
        contents = (archive.extractfile(entry).read() for entry in archive if entry.isfile())
        content = next(text for text in contents if b"\n2003-03-30 03:00" in text)
    found = summary(saved(tmp_path, content), tz="Europe/Oslo")
    assert (found["format"], found["epoch_s"]) == ("obf-psychiatric", 60)
    assert (found["samples"], found["gaps"]) == (len(content.splitlines()) - 1, [])


def test_empatica_s_zip(tmp_path):
    acc = sample("empatica_e4/flirt/ACC.csv")
    others = {
        "EDA.csv": "1560279825.0\n4.0\n0.1\n",
        "IBI.csv": "1560279825.0, IBI\n",
        "tags.csv": "",
    }
    assert summary(saved(tmp_path, zipped({**others, "ACC.csv": acc.read_bytes()}))) == summary(acc)


def test_sensor_logger_gives_the_wrist_and_never_the_phone(tmp_path):
    wrist = sample("sensor_logger/UcanCme/WristMotion.csv")
    rows = np.genfromtxt(wrist, delimiter=",", names=True)
    t_ns, xyz, _ = read(wrist)
    assert t_ns[0] == 1719102681279387400
    np.testing.assert_allclose(xyz[:, 1], rows["gravityY"] + rows["accelerationY"], atol=1e-6)

    ticks = range(1719102681 * 10**9, 1719102682 * 10**9, 10**7)
    phone = {
        "TotalAcceleration.csv": "time,seconds_elapsed,z,y,x\n"
        + "".join(f"{tick},0,9.8,0,0\n" for tick in ticks),
        "Metadata.csv": "version,device name,recording timezone\n3,iPhone,America/Vancouver\n",
    }
    found = summary(saved(tmp_path, zipped({**phone, "WristMotion.csv": wrist.read_bytes()})))
    assert (found["samples"], found["zone"]) == (1702, "America/Vancouver")
    with pytest.raises(BadInput, match="no wrist data"):
        summary(saved(tmp_path, zipped(phone)))


def test_sensor_logger_s_json(tmp_path):
    wrist = sample("sensor_logger/UcanCme/WristMotion.csv")
    names, *rows = (line.split(",") for line in wrist.read_text().splitlines())
    phone = {"sensor": "Accelerometer", "time": rows[0][0], "x": "0", "y": "0", "z": "1"}
    readings = [{"sensor": "WristMotion", **dict(zip(names, row, strict=True))} for row in rows]
    for indent in (1, None):
        export = json.dumps([phone, *readings], indent=indent)
        assert summary(saved(tmp_path, export)) == summary(wrist)
    with pytest.raises(BadInput, match="no wrist data"):
        summary(saved(tmp_path, json.dumps([phone])))
