"""Bytes to text, whatever editor, shell or instrument wrote them."""

import codecs
import logging
import re

log = logging.getLogger(__name__)

_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")  # Western words seldom have three accented letters in a row
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]  # in unmarked UTF-16, the high byte of nearly every letter is zero
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"


def _salvaged(data: bytes, encoding: str, source: object) -> str:
    """Text that is not valid in `encoding`: that with a few stray bytes, or else the Western code page."""
    text = data.decode(encoding, errors="replace")
    head = text[:100_000]
    stray_bytes = head.count("\ufffd")
    mostly_valid = sum(not letter.isascii() for letter in head) > 2 * stray_bytes
    if encoding != "utf-8" or mostly_valid:
        return text
    if source and _NOT_WESTERN.search(data[:100_000]) and b"\0" not in data:  # a binary file is refused instead
        log.warning("%s: this is not UTF-8, so letters beyond Western ones are garbled; save it as UTF-8.", source)
    return data.decode("cp1252", errors="replace")


def decode(data: bytes, source: object = None) -> str:
    """Text with no byte-order mark and with plain line ends.

    Unmarked text that is mostly not UTF-8 is read in the Western code page. Digits are the same in every page, so
    only names can suffer; where those matter, give the `source` to warn of.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _salvaged(data, encoding, source)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
