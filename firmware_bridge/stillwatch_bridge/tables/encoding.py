"""Which encoding a text file has."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251")
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# What another code page's letters look like in a Western one.
_SYMBOL_INSIDE_WORD = re.compile(
    r"ƒ|[£¥³¹¼¾¯¦¨](?=[a-z])|(?<=[a-z]{2})[£¥³¹¼¾¿]"
    r"|(?<=\w)[^\w\u2019\xb4\u2013\u2014\xa0\xad·…°±\xd7](?=\w)"
)
_PROBE_BYTES = 4096
UNKNOWN = "\N{REPLACEMENT CHARACTER}"


def find_encoding(head: bytes) -> str:
    """Return the codec for a file that starts with `head`.

    A code page is not marked in the file, so one is taken only if it spells plausible words.
    Otherwise the answer is UTF-8, in which the doubtful letters decode as `UNKNOWN`.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    probe = head[:_PROBE_BYTES]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if probe[offset::2].count(0) > 0.4 * len(probe) and 0 not in probe[1 - offset :: 2]:
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    unknown = text.count(UNKNOWN)
    decoded = len(text) - len(text.encode("ascii", "ignore")) - unknown
    if decoded >= unknown:
        return "utf-8-sig"
    words = set(_FOREIGN_WORD.findall(head))
    for code_page in _CODE_PAGES:
        if _plausible([word.decode(code_page, "replace") for word in words], code_page):
            return code_page
    return "utf-8-sig"


def _plausible(words: list[str], code_page: str) -> bool:
    if any(UNKNOWN in word for word in words):
        return False
    if code_page == "cp1251":
        return any(word.istitle() for word in words) and all(map(_is_cyrillic, words))
    return all(map(_is_latin, words))


def _is_latin(word: str) -> bool:
    letters = [letter for letter in word if letter.isalpha()]
    accented = sum(not letter.isascii() for letter in letters)
    all_accents = accented == len(letters) > 2 or (accented > 3 and accented > 0.6 * len(letters))
    return not all_accents and not _SYMBOL_INSIDE_WORD.search(word)


def _is_cyrillic(word: str) -> bool:
    letters = "".join(filter(str.isalpha, word))
    one_case = letters.islower() or letters.istitle() or letters.isupper() or not letters
    return one_case and all("CYRILLIC" in unicodedata.name(letter) for letter in letters)
