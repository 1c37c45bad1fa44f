"""Ways to damage bytes, text and trees. Each takes the content and a `random.Random`."""

import json
import math
import re

import msgpack

# Work that grows in step with this many bytes fits the caps; work that grows faster does not.
SWOLLEN_BYTES = 500_000
PIECES = [
    *(b'"', b"\n", b"\r", b",", b";", b"\t", b"\0", b"-", b":", b" ", b"0", b"(", b"[", b"/"),
    *(b"\xff" * 8, b"\xef\xbb\xbf", b"\xff\xfe", b"\xed\xa0\x80", "²٣".encode(), b""),
]
NUMBERS = [
    *(0, 1, -1, 13, 60, 255, 9999, 65535, 2**31, 2**32, 2**53, 2**62, 2**63 - 1, -(2**63)),
    *(2**64 - 1, 0.5, 1e-9, 1e-320, 1e38, 1e308, -1e308, math.nan, math.inf, -math.inf),
]
# The years 1970, 2000, 2038, 2100, 2200 and 9999, in each unit of Unix time.
FAR_TIMES = [
    seconds * 10**digits
    for seconds in (1, 946_684_800, 2**31, 4_102_444_800, 7_258_118_399, 253_402_300_799)
    for digits in (0, 3, 6, 9)
]
YEARS = [0, 1, 69, 1677, 1899, 1900, 1969, 1970, 2000, 2099, 2199, 2200, 2262, 9999]
VALUES = [None, True, "", "x", "9" * 5000, "\ud800", "\0", [], {}, [[]], {"": {}}]
_NUMBER = rb"\d+(\.\d+)?"
_YEAR = rb"\b20[012]\d\b"
_CELL = rb"[^,;:\t\r\n<>\"]+"


def any_of(*mutations):
    """Return a mutation that makes one or more of these, in turn."""

    def mutate(content, chance):
        for _ in range(chance.choice([1, 1, 2, 5])):
            content = chance.choice(mutations)(content, chance)
        return content

    return mutate


def _place(length, chance):
    # Headers are short, and matter most.
    return chance.randrange(min(length, chance.choice([60, 500, 2000, length, length])) + 1)


def splice(content, chance):
    at, piece = _place(len(content), chance), chance.choice([*PIECES, chance.randbytes(4)])
    return content[:at] + piece + content[at + chance.choice([0, 1, len(piece), 40]) :]


def flip(content, chance):
    at = _place(len(content), chance)
    flipped = bytes(byte ^ 1 << chance.randrange(8) for byte in content[at : at + 1])
    return content[:at] + flipped + content[at + 1 :]


def cut(content, chance):
    return content[: _place(len(content), chance)]


def edge_integer(size, chance):
    top = 256**size
    value = chance.choice([0, 1, top // 2 - 1, top // 2, top - 1, chance.randrange(top)])
    return value.to_bytes(size, "little")


def set_integer(content, chance):
    """Overwrite what may be a length, a count or a time with an extreme one."""
    at, field = _place(len(content), chance), edge_integer(chance.choice([1, 2, 4, 8]), chance)
    return content[:at] + field[:: chance.choice([1, -1])] + content[at + len(field) :]


def _swollen(piece, chance):
    return piece * (chance.choice([300, 5000, 60_000, SWOLLEN_BYTES]) // max(len(piece), 1) + 1)


def repeat_bytes(content, chance):
    at = _place(len(content), chance)
    piece = content[at : at + chance.choice([1, 2, 8, 512])]
    return content[:at] + _swollen(piece, chance) + content[at:]


def _replace(pattern, content, chance, new):
    """Replace one match, or all matches from that one on."""
    start = _place(len(content), chance)
    match = re.compile(pattern).search(content, start) or re.search(pattern, content)
    if not match:
        return content
    count = chance.choice([1, 1, 1, 4, max(SWOLLEN_BYTES // (len(new) + 1), 1)])
    at = match.start()
    return content[:at] + re.sub(pattern, lambda _: new, content[at:], count=count)


def set_number(content, chance):
    number = chance.choice([*NUMBERS, chance.choice(FAR_TIMES), "9" * 25, "9" * 5000, "1e999"])
    return _replace(chance.choice([_NUMBER, rb"\d+"]), content, chance, str(number).encode())


def set_far_time(content, chance):
    if re.search(_YEAR, content[:5000]):
        return _replace(_YEAR, content, chance, b"%04d" % chance.choice(YEARS))
    return _replace(rb"\b1\d{9}", content, chance, b"%d" % chance.choice(FAR_TIMES[::4]))


def set_cell(content, chance):
    cells = re.findall(_CELL, content[:3000]) or [b""]
    cell = chance.choice([b"", chance.choice(cells), chance.choice(PIECES)])
    return _replace(_CELL, content, chance, cell if chance.random() < 0.8 else cell[:20] * 3000)


def change_lines(content, chance):
    lines = content.splitlines(keepends=True)
    at = _place(len(lines), chance)
    some = lines[at : (end := at + chance.choice([1, 2, 30, len(lines)]))]
    changed = chance.choice([[], some[::-1], some[::25], [_swollen(b"".join(some), chance)]])
    return b"".join([*lines[:at], *changed, *lines[end:]])


binary = any_of(splice, flip, set_integer, set_integer, repeat_bytes, cut)
text = any_of(binary, splice, set_number, set_number, set_far_time, set_cell, change_lines)


def _changed(node, chance):
    """Return a tree with one of its nodes dropped, swollen, damaged or replaced."""
    if node and isinstance(node, dict | list) and chance.random() < 0.9:
        node = node.copy()
        key = chance.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if chance.random() < 0.1:
            del node[key]
        else:
            node[key] = _changed(node[key], chance)
        return node
    if chance.random() < 0.3:
        return chance.choice([*VALUES, *NUMBERS])
    match node:
        case bytes():
            return binary(node, chance)
        case str():
            return text(node.encode(errors="replace"), chance).decode(errors="replace")
        case list():
            return node * (SWOLLEN_BYTES // len(repr(node)))
        case int() if node > 10**17:
            return chance.choice([node + chance.choice(NUMBERS[:10]), *FAR_TIMES[3::4]])
    return chance.choice(NUMBERS)


_change_tree = any_of(_changed)


def json_tree(content, chance):
    if chance.random() < 0.25:
        return text(content, chance)
    return json.dumps(_change_tree(json.loads(content), chance)).encode()


def msgpack_tree(content, chance):
    if chance.random() < 0.25:
        return binary(content, chance)
    tree = _change_tree(msgpack.unpackb(content), chance)
    return msgpack.packb(tree, default=float, unicode_errors="surrogatepass")
