"""Mutations that know a format, and so get past its checksums to the code behind them."""

import gzip
import io
import re
import sqlite3
import struct
import zipfile
import zlib
from contextlib import closing, suppress

import numpy as np

from stillwatch_bridge.files.axivity_cwa import SECTOR, SECTOR_BYTES
from tests.firmware_bridge.reading import zipped
from tests.fuzz.mutations import NUMBERS, any_of, binary, edge_integer, set_integer, text
from tests.support.logger_files import gt3x_records

_BOMB_MB = 600


def _set_sector_field(content, chance):
    sectors = np.frombuffer(content, SECTOR, len(content) // SECTOR_BYTES).copy()
    name = chance.choice(SECTOR.names[2:-2])
    first = chance.randrange(2, len(sectors))
    chosen = slice(first, chance.choice([first + 1, first + 5, None]), chance.choice([1, 2]))
    sectors[name][chosen] = np.frombuffer(edge_integer(SECTOR[name].itemsize, chance), SECTOR[name])
    if name == "layout" and chance.random() < 0.7:
        sectors[name][chosen] = chance.choice([0x30, 0x32, 0x62, 0x92])
        sectors["count"][chosen] = chance.choice([1, 26])
    words = sectors.view("<u2").reshape(len(sectors), -1)[2:]
    words[:, -1] = -words[:, :-1].sum(axis=1, dtype=np.int64) & 0xFFFF
    return sectors.tobytes()


def cwa(content, chance):
    return chance.choice([binary, *[any_of(_set_sector_field)] * 3])(content, chance)


def _add_log_record(log, chance):
    """Put a record with a sound checksum, and an odd type, time or size, before another."""
    at = chance.choice([m.start() for m in re.finditer(rb"(?s)\x1e[\0\x03\x1a].{6}", log)] or [0])
    near_s = int.from_bytes(log[at + 2 : at + 6], "little")
    second = chance.choice([near_s] * 3 + [near_s + 1, near_s + 10**8, 0, 2**31]) % 2**32
    payload = chance.choice([b"\x08", b"\x09", chance.randbytes(chance.choice([0, 6, 9, 65535]))])
    kind = 3 if len(payload) == 1 else chance.choice([0, 0x15, 0x1A, 0x1B])
    record = gt3x_records(kind, [second], np.frombuffer(payload, np.uint8)[None]).tobytes()
    return log[:at] + record * (chance.choice([1, 1, 2000]) if len(record) < 99 else 1) + log[at:]


def files_of(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def _change_member(content, chance):
    files = files_of(content)
    # Of a workbook's many parts, the sheets and their texts matter most.
    name = chance.choice([n for n in files if re.search("sheet|shared", n)] * 4 + list(files))
    by_name = {"log.bin": any_of(_add_log_record, _add_log_record, binary), "activity.bin": binary}
    return zipped(files | {name: by_name.get(name, text)(files[name], chance)})


def _set_zip_field(content, chance):
    """Falsify a size, an offset, a count or a method in one of a zip's headers."""
    marks = re.finditer(rb"PK(\x01\x02|\x03\x04|\x05\x06)", content)
    at = chance.choice([mark.start() for mark in marks] or [0]) + 2 * chance.randrange(2, 22)
    field = edge_integer(chance.choice([2, 4]), chance)
    return content[:at] + field + content[at + len(field) :]


def _filler(content, chance):
    return chance.choice([b"\0", b"\n", b" ", content[-64:] or b"0"])


def _bomb(content, filler):
    """Return deflated bytes that unpack to the content and then past any limit, and that size."""
    packer = zlib.compressobj(wbits=-15)
    opening, megabyte = (
        packer.compress(part) + packer.flush(zlib.Z_FULL_FLUSH)
        for part in (content, filler * (2**20 // len(filler)))
    )
    return opening + megabyte * _BOMB_MB + packer.flush(), len(content) + (_BOMB_MB << 20)


def gzip_bomb(content, filler):
    packed, size = _bomb(content, filler)
    return gzip.compress(b"", mtime=0)[:10] + packed + struct.pack("<4xI", size)


def zip_bomb(files, swollen, filler, stated_size=None):
    """Swell one file of a zip, whose list of files may own up to its size or not."""
    with zipfile.ZipFile(result := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            packed, size = _bomb(data, filler) if name == swollen else (data, 0)
            archive.writestr(entry := zipfile.ZipInfo(name), packed)
            if name == swollen:
                entry.compress_type = zipfile.ZIP_DEFLATED
                entry.file_size = size if stated_size is None else stated_size
    return result.getvalue()


def _bomb_in_zip(content, chance):
    name, data = chance.choice(list((files := files_of(content)).items()))
    return zip_bomb(files, name, _filler(data, chance), chance.choice([None, len(data), 0]))


def zip_archive(content, chance):
    kinds = [_change_member] * 7 + [any_of(_set_zip_field)] * 3 + [binary, _bomb_in_zip]
    return chance.choice(kinds)(content, chance)


def wrapped(content, chance):
    """Pack a file into archives inside each other, with damage or a bomb at any depth."""
    for _ in range(chance.choice([1, 1, 2, 3, 4])):
        if chance.random() < 0.15 and len(content) < 10**6:
            content = gzip_bomb(content, _filler(content, chance))
        elif chance.random() < 0.5:
            content = gzip.compress(content, mtime=0)
        else:
            notes = {f"{number}.txt": "notes" for number in range(chance.choice([0, 3, 999, 1001]))}
            content = zipped(notes | {"recording": content})
            content = _set_zip_field(content, chance) if chance.random() < 0.3 else content
        content = binary(content, chance) if chance.random() < 0.2 else content
    return content


_STATEMENTS = [
    "UPDATE data SET dataTimestamp = :value WHERE rowid % :every = 0",
    "UPDATE data SET dataTimestamp = dataTimestamp + :value WHERE rowid % :every = 0",
    "UPDATE data SET axis1 = :value WHERE rowid % :every = 0",
    "UPDATE settings SET settingValue = :value WHERE rowid % :every = 0",
    "UPDATE settings SET settingValue = :value WHERE settingName = 'epochlength'",
    "DELETE FROM data WHERE rowid > :every",
    "ALTER TABLE data DROP COLUMN axis1",
]
# A column that is computed when it is read costs the file nothing.
_COSTLY = "replace(hex(zeroblob(200000000)), '0', '11')"
_SCHEMAS = [
    f"CREATE TABLE data (dataTimestamp, axis1 AS ({_COSTLY}))",
    f"CREATE TABLE settings (settingID, settingName, settingValue AS ({_COSTLY}))",
]


def agd(content, chance):
    if chance.random() < 0.3:
        return any_of(set_integer, binary)(content, chance)
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as database:
        database.deserialize(content)
        for statement in chance.sample(_STATEMENTS, chance.choice([1, 2])):
            value = chance.choice([*NUMBERS, None, "x", b"\xff", 10**16])
            with suppress(sqlite3.Error, OverflowError):
                database.execute(statement, {"value": value, "every": chance.choice([1, 2, 90])})
        if chance.random() < 0.2:
            schema = chance.choice(_SCHEMAS)
            database.execute("PRAGMA writable_schema = ON")
            rewrite = "UPDATE sqlite_master SET sql = ? WHERE name = ?"
            database.execute(rewrite, [schema, schema.split()[2]])
        return database.serialize()
