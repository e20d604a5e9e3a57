"""From bytes to text."""

import re

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.table import NoTableError

# A table has too few letters for more candidates. With cp1251, Coyoacán is read as Cyrillic, and
# with gb18030, Peñón as Chinese.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le"]
_ENCODINGS += ["utf-32-be", "cp1252"]
# No Western word has four characters in a row outside ASCII. A rule such as ———— repeats one.
_GARBLED = re.compile(r"([^\x00-\x7f\xa0])(?!\1\1)[^\x00-\x7f\xa0]{3,}")
_GIVE_ENCODING = (
    'Give its encoding=, such as "cp1251" (Cyrillic), "gbk" (Chinese), "cp932" (Japanese) or '
    '"cp949" (Korean).'
)
_PADDING_NULS = re.compile(rb'(?<=[^\x00])\x00{1,64}(?=[,;\t|"\r\n])')


def as_utf8(name: str, content: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Text as UTF-8, with a line feed at the end of every line."""
    content = content if encoding else _without_padding(content)
    if encoding or not content.isascii() or b"\x00" in content:
        text = _decode(name, content.rstrip(b"\x1a"), encoding, notes)
        content = _without_padding(text.replace("\ufeff", "").encode())
    if b"\x00" in content:
        raise _not_text(name)
    return re.sub(rb"\r+\n?", b"\n", content) if _has_lone_returns(content) else content


def _decode(name: str, content: bytes, given: str | None, notes: Notes) -> str:
    encoding = given or _detect(content)
    if encoding is None:
        raise _not_text(name)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ExceedanceError(
            f"Cannot read {name} as {encoding} text: {error}. {_GIVE_ENCODING}"
        ) from None
    if encoding == "cp1252" and not given:
        if garbled := _GARBLED.search(text):
            raise ExceedanceError(
                f"{name} is neither Unicode nor Western text: it would read {garbled[0][:20]!r}. "
                + _GIVE_ENCODING
            )
        notes.add(name, "not UTF-8, and read as cp1252. If names look wrong, give encoding=.")
    return text


def _detect(content: bytes) -> str | None:
    """The encoding, or None for binary data."""
    import chardet

    return chardet.detect(
        content, max_bytes=len(content), include_encodings=_ENCODINGS, compat_names=False
    )["encoding"]


def _without_padding(content: bytes) -> bytes:
    """Loggers pad cells and files with NULs. Where others remain, as in UTF-16, all are kept."""
    stripped = content.rstrip(b"\x00\x1a")
    if b"\x00" in stripped:
        stripped = _PADDING_NULS.sub(b"", stripped)
    return content if b"\x00" in stripped else stripped


def _has_lone_returns(content: bytes) -> bool:
    codes = np.frombuffer(content, np.uint8)
    return b"\r" in content and bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())


def _not_text(name: str) -> NoTableError:
    return NoTableError(
        f"{name} is not a CSV, Excel or Parquet file. Save it as one of these, or if it is text, "
        "give encoding=."
    )
