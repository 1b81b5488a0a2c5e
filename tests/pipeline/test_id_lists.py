"""Lists of sounding ids, as programs and spreadsheets write them."""

import json

import numpy as np
import pandas as pd
import pytest

from birra import BirraError
from birra.pipeline.id_list import read_ids

IDS = 2014101812360301 + np.array([10 * tenths + footprint for tenths in (0, 3, 7) for footprint in range(8)])
TABLE = pd.DataFrame(
    {"time_us": 1413635763700001 + np.arange(24), "note": ["thin cloud", "", "#3, low"] * 8, "sounding_id": IDS}
)
ID_WRITERS = {
    "json": lambda path: path.write_text(json.dumps(IDS.tolist())),
    "indented json": lambda path: path.write_text(json.dumps({"sounding_id": IDS.tolist()}, indent=1)),
    "json strings": lambda path: path.write_text(json.dumps(IDS.astype(str).tolist())),
    "printed array": lambda path: path.write_text(str(IDS)),
    "printed frames": lambda path: path.write_text(repr(IDS.reshape(3, 8).astype(np.uint64))),
    "printed list": lambda path: path.write_text(str(list(IDS))),
    "printed tuple": lambda path: path.write_text(str(tuple(IDS.tolist()))),
    "printed series": lambda path: path.write_text(str(pd.Series(IDS, name="sounding_id"))),
    "savetxt": lambda path: np.savetxt(path, IDS),
    "savetxt of frames": lambda path: np.savetxt(path, IDS.reshape(3, 8), delimiter=",", header="ids"),
    "table": TABLE.to_csv,
    "table of floats": lambda path: TABLE.astype({"sounding_id": float}).to_csv(path, sep=";", decimal=","),
    "thousands": lambda path: path.write_text("".join(f"{id_:,}\n" for id_ in IDS)),
    "remarks": lambda path: path.write_text("".join(f"{id_}  # not 2020052504100001\n" for id_ in IDS)),
}


@pytest.mark.parametrize("write", ID_WRITERS.values(), ids=ID_WRITERS)
def test_every_id_is_read(tmp_path, write):
    write(tmp_path / "ids.txt")
    np.testing.assert_array_equal(read_ids(tmp_path / "ids.txt"), IDS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.tile(IDS, 50)), "line 1.*shortened"),
        (str(pd.Series(np.tile(IDS, 50))), "line 6.*shortened"),
        (str(IDS.astype(float)), "line 1.*rounded"),
        ("id\n2,01410E+15\n", r"line 2.*2,01410E\+15 has been rounded"),
        ("2014101812360378\n2014101812360370\n", "line 2.*rounded"),
        ("id2014101812360377\n2014101812360378\n", "line 1.*not a sounding id"),
        ("2014101812360301-2014101812360378\n", "line 1.*not a sounding id"),
        ("[2014101812360377, 20141018123603]", "line 1.*not a sounding id"),
    ],
    ids=lambda value: value[:20],
)
def test_a_list_that_has_lost_ids_is_refused(tmp_path, text, message):
    (tmp_path / "ids.txt").write_text(text)
    with pytest.raises(BirraError, match=rf"ids\.txt, {message}"):
        read_ids(tmp_path / "ids.txt")


def test_a_plain_list_is_read_however_it_was_saved(saved):
    path = saved("ids.txt", "sounding_id\n2014101812360378\n2014101812360301\n")
    assert read_ids(path).tolist() == [2014101812360301, 2014101812360378]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2014101812360378\n2.01410E+15\n", "line 2.*rounded"),
        ("2014101812360378\n20141018123603\n", "line 2.*not a sounding id"),
        ("sounding_id\n", "no sounding ids"),
    ],
)
def test_a_plain_list_that_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "file.txt").write_text(text)
    with pytest.raises(BirraError, match=rf"file\.txt.*{message}"):
        read_ids(tmp_path / "file.txt")
