"""Brings text in any encoding to UTF-8."""

import codecs
import io
from collections.abc import Callable
from typing import IO

import polars as pl

from fastbp._files.limits import check_memory
from fastbp._files.packing import peek, size_of
from fastbp._files.sheet import ReadOptions

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 2**18
# How other encodings look in Windows-1252: accents in a row, or signs that no name has.
_GARBLED = r"[^\x00-\x7f]{3}|[ÃÂ][^\x00-\x7fA-Za-zÀ-ÿ]|[\ufffd¤¦¨¬¯¶¸¹¼½¾ƒ†‡ˆ‰˜]|\pL[³£¥¿±]\pL"  # noqa: RUF001


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero as every other byte.
    head = raw[:4096]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 16:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode(raw: bytes, options: ReadOptions) -> str:
    stated = options.encoding or _marked_encoding(raw)
    try:
        text = raw.decode(stated or "utf-8")
    except UnicodeDecodeError as error:
        if stated:
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"line {line} is not {stated} text; name the right encoding with --encoding"
            ) from None
        # Numbers do not depend on this guess, and `check_guess` looks at the labels that do.
        text = raw.decode("cp1252", errors="replace")
        options.encoding_guessed = True
    except LookupError:
        raise ValueError(
            f"--encoding {stated!r} is not known; give a name such as cp1252"
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} has a NUL byte, so this is not a text file or any other format that "
            "fastbp reads; save it as CSV from the program that made it, or name its --encoding"
        )
    if options.encoding_guessed:
        options.messages.add(
            "the file is not UTF-8, so it was read as Windows-1252; --encoding overrides that"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _is_plain_utf8(file: IO[bytes]) -> bool:
    """Whether the file is UTF-8 with line feeds, which polars can read where it lies."""
    head = peek(file, _BLOCK)
    lone_returns = head[:-1].count(b"\r") > head.count(b"\r\n")
    if lone_returns or _marked_encoding(head) not in (None, "utf-8"):
        return False
    while block := file.read(_BLOCK):
        try:
            if not block.isascii():
                block += file.readline()  # so as not to end within a character
                block.decode()
        except UnicodeDecodeError:
            return False
        if b"\0" in block or block.endswith(b"\x1a"):
            return False
    return True


def as_utf8(file: IO[bytes], options: ReadOptions) -> IO[bytes]:
    """Return the file as UTF-8 text whose lines end in a line feed."""
    if options.encoding is None and _is_plain_utf8(file):
        return file
    check_memory("decoding the file", 3 * size_of(file))
    file.seek(0)
    return io.BytesIO(_decode(file.read(), options).encode(errors="replace"))


def check_guess(labels: pl.Series, where: Callable[[int], str], options: ReadOptions) -> None:
    """Refuse labels that a wrong guess at the encoding has garbled."""
    if options.encoding_guessed and (garbled := labels.str.contains(_GARBLED)).any():
        row = garbled.arg_true()[0]
        raise ValueError(
            f"{where(row)}: {labels[row]!r} is neither UTF-8 nor likely to be "
            "Windows-1252; name the file's encoding, as in --encoding cp1251"
        )
