import bz2
import lzma

import pytest

from birra import BirraError
from birra._support.text import read_text


@pytest.mark.parametrize("level", range(1, 10))
def test_every_level_of_bzip2_is_unpacked(tmp_path, level):
    (tmp_path / "a.bz2").write_bytes(bz2.compress(b"1 2\n", level))
    assert read_text(tmp_path / "a.bz2", max_bytes=99) == "1 2\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [(lzma.compress(b"1"), "an xz archive"), (b"PK\3\4\0\0", "a spreadsheet"), (b"\x89HDF\r\n\x1a\n\0\0", "an HDF5")],
    ids=range(3),
)
def test_another_format_is_named(tmp_path, content, words):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(BirraError, match=f"{words}.*, not a text file"):
        read_text(tmp_path / "a", max_bytes=99)
