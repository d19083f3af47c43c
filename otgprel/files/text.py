"""Text in the encodings that solvers and spreadsheets write."""

from __future__ import annotations

from contextlib import suppress

_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def wide_codec(content: bytes) -> str | None:
    """The codec of a text in UTF-16 or UTF-32. It keeps the byte-order mark as a character."""
    found = [codec for codec in _WIDE if content.startswith("\ufeff".encode(codec))][:1]
    start = content[:2000]
    if not found and start.count(0) > len(start) // 4:  # UTF-16 without its mark
        found = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for codec in found:
        with suppress(UnicodeDecodeError):
            content.decode(codec)
            return codec
    return None


def decode(content: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32, Windows-1252 or Latin-1."""
    for encoding in (wide_codec(content) or "utf-8", "cp1252"):
        try:
            text = content.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    else:
        text = content.decode("latin-1")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
