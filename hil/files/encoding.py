"""Finds the encoding of a text file."""

from __future__ import annotations

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str:
    """The encoding that a byte-order mark declares, or UTF-8 without one."""
    return next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")


def find_encoding(raw: bytes) -> tuple[str, str | None]:
    """The encoding of a file that starts so, and its description if it is a guess."""
    encoding = marked_encoding(raw)
    if encoding != "utf-8-sig":
        return encoding, None
    if raw[:400].count(0) > len(raw[:400]) / 4:
        return "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be", None
    # The sample may end inside a character.
    text = codecs.getincrementaldecoder(encoding)("replace").decode(raw)
    bad = text.count("\ufffd") - raw.count("\ufffd".encode())
    if not bad:
        return encoding, None
    # Text in a code page makes next to no valid UTF-8, but for Korean, where a third may.
    if 4 * bad <= len(text) - len(text.encode("ascii", "ignore")):
        return encoding, "UTF-8 with bad bytes replaced"
    # Chinese decodes as cp949 too, so only a cycler's words for current and voltage show it.
    if all(word.encode("gbk") in raw for word in ("电流", "电压")):
        return "gbk", "gbk"
    encoding = "cp949" if _is_korean(raw) else "cp1252"
    return encoding, encoding


def decode(raw: bytes) -> tuple[str, str | None]:
    """The text, and its encoding if that was a guess. A ValueError if it is no text."""
    encoding, guess = find_encoding(raw)
    text = raw.decode(encoding, "replace" if guess and encoding == "utf-8-sig" else "strict")
    if "\0" in text:
        raise ValueError("it holds a zero byte")
    return text, guess


def _is_korean(raw: bytes) -> bool:
    """Whether it is Korean cp949. Western accents decode too, but as rare or Chinese signs."""
    try:
        text = codecs.getincrementaldecoder("cp949")().decode(raw)
        signs = [sign.encode("cp949") for sign in re.sub(r"[\0-\x7f]+", "", text)[:10_000]]
    except UnicodeError:
        return False
    return 2 * sum(0xA1 <= sign[0] <= 0xC8 and sign[-1] >= 0xA1 for sign in signs) > len(signs)
