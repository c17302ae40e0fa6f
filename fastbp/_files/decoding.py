"""From bytes to text."""

import codecs
import gzip
import zlib

from fastbp._files.sheet import ReadOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decompress(raw: bytes) -> bytes:
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short: {error}") from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero as every other byte.
    head = raw[:4096]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4 > 4 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def decode(raw: bytes, options: ReadOptions) -> str:
    """Text whose lines end in a line feed."""
    stated = options.encoding or _marked_encoding(raw)
    try:
        try:
            text = raw.decode(stated or "utf-8")
        except UnicodeDecodeError:
            if stated:
                raise
            text = raw.decode("cp1252")
            # Only names and labels depend on this guess.
            options.note("the file is not UTF-8, so it was read as Windows-1252; see --encoding")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not {stated or 'UTF-8 or Windows-1252'} text; if this is a text "
            "file, name its encoding with --encoding"
        ) from None
    except LookupError:
        raise ValueError(f"--encoding: {stated!r} is not an encoding; try cp1252") from None
    if "\0" in text:
        raise ValueError("this is not a text, Parquet, Excel or Stata file, or it needs --encoding")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")
