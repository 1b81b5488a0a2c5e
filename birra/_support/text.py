"""Text files as people save them. Every text input is decoded here."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from birra._support.errors import refuse
from birra._support.files import require_file

# UTF-32 comes first: its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's #N/A or #DIV/0! is a damaged value, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 4 and 0 not in head[1 - offset :: 2]:
            return encoding
    return "utf-8"


def read_text(path: Path, *, max_bytes: int, numbers_only: bool = False) -> str:
    """Decode a file and give it plain line ends.

    A legacy code page cannot be told from its bytes. With `numbers_only` that does no harm, as only titles and
    comments can hold such characters; otherwise it is refused.
    """
    require_file(path)
    if path.stat().st_size > max_bytes:
        raise refuse(
            path, f"the file is larger than the limit of {max_bytes:,} bytes", "Check that it is the right one"
        )
    data = path.read_bytes()
    encoding = _encoding(data)
    if encoding == "utf-8" and b"\0" in data.rstrip(b"\0"):
        raise refuse(path, "this is not a text file", "Unpack it if it is compressed, or save it as plain text")
    try:
        text = data.decode(encoding, errors="replace" if numbers_only else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise refuse(f"{path}, line {line}", f"this is not {encoding.upper()} text", "Save the file as UTF-8") from None
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def table_rows(path: Path, *, max_bytes: int) -> Iterator[tuple[int, list[str]]]:
    """Line number and fields of each row that is not blank or a comment.

    Semicolons, tabs, bars, commas or spaces separate the fields. A comma beside one of the others, with no point in
    the row, is a decimal comma and stays in its field.
    """
    text = unicodedata.normalize("NFKC", read_text(path, max_bytes=max_bytes, numbers_only=True))
    for number, raw in enumerate(text.split("\n"), 1):
        line = re.sub('["\'\u200b]|=(?=")', "", _COMMENT.sub("", raw)).replace("\u2212", "-").strip()
        fields = re.split(r"[;|\s]+", line)
        if "," in line and ("." in line or len(fields) == 1 or not all(map(is_number, filter(None, fields)))):
            fields = re.split(r"[;|,\s]+", line)
        if fields := [field for field in fields if field]:
            yield number, fields
