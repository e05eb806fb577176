"""Encodings, and files that are packed or misnamed."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
from downloads import zipped

import tiebout
from tiebout import DataError, InputError, TieboutWarning
from tiebout.cli import main
from tiebout.data import Column, Table, read_dataset, read_table

TABLE = Table("regions", (Column("region", "code"),), (Column("population"),))
POLISH = "region,population,productivity\nŁódź,3,1\nKraków,4,1\n"


def read(tmp_path, content, name="regions.csv", **options):
    (tmp_path / name).write_bytes(content)
    return read_dataset("mobile-firms", tmp_path / name, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("stated", [None, "cp1250"])
def test_unicode_is_read_as_such_whatever_is_stated(tmp_path, encoding, stated):
    data = read(tmp_path, POLISH.encode(encoding), encoding=stated)
    assert (list(data["regions"].index), data.notes) == (["Łódź", "Kraków"], [])


def test_other_text_gets_a_note_with_the_encoding_and_a_word_to_judge_by(tmp_path):
    (note,) = read(tmp_path, POLISH.encode("cp1250")).notes
    assert "regions.csv is not Unicode, and is read as Windows-1252, as in '£ódŸ'" in note
    with pytest.warns(TieboutWarning) as said:
        read_table(tmp_path / "regions.csv", TABLE)
    assert note in [str(each.message) for each in said]


def test_a_file_in_two_encodings_shows_its_garbled_word(tmp_path):
    content = b"region,population,productivity\n" + "Doña,1,1\n".encode() + b"K\xf6ln,2,1\n"
    assert "as in 'DoÃ±a'" in read(tmp_path, content).notes[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "shift-jis")]
)
def test_a_stated_encoding_is_used_within_archives_too(tmp_path, name, encoding):
    content = f"region,population,productivity\n{name},3,1\nB,4,1\n".encode(encoding)
    for packed in (content, zipped({"regions.csv": content}), gzip.compress(content)):
        data = read(tmp_path, packed, encoding=encoding)
        assert (data["regions"].index[0], data.notes) == (name, [])


def test_a_wrong_encoding_is_refused(tmp_path):
    with pytest.raises(DataError, match="row 2 is neither Unicode nor utf-8"):
        read(tmp_path, POLISH.encode("cp1250"), encoding="utf-8")
    for unknown in ("polish", "base64", 1250):
        with pytest.raises(InputError, match="Unknown encoding"):
            read(tmp_path, POLISH.encode(), encoding=unknown)


def workbook():
    pd.read_csv(io.StringIO(POLISH)).to_excel(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("regions.csv", gzip.compress(POLISH.encode())),
        ("regions.csv.gz", POLISH.encode()),  # a browser has unpacked it
        ("regions.xls", POLISH.replace(",", "\t").encode("utf-16")),
        ("regions.csv", workbook()),
        ("regions.xz", lzma.compress(POLISH.encode())),
        ("regions.bz2", bz2.compress(workbook())),
        ("a.zip", zipped({"b.zip": zipped({"c.csv.gz": gzip.compress(POLISH.encode())})})),
        ("a.zip", zipped({"t.2020-Data.csv": POLISH, "t.2020-Notes.txt": "About; this; table"})),
        ("regions.csv", POLISH.encode() + b"\x1a\0\0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_content_decides_and_not_the_name(tmp_path, name, content):
    assert read(tmp_path, content, name)["regions"].loc["Łódź", "population"] == 3


def test_two_files_for_one_table_in_an_archive_are_refused(tmp_path):
    with pytest.raises(DataError, match="could each be 'regions'"):
        read(tmp_path, zipped({"a/regions.csv": POLISH, "b/regions.tsv": POLISH}), "a.zip")


def deflate64():
    content = bytearray(zipped({"regions.csv": POLISH}))
    content[content.index(b"PK\x01\x02") + 10] = 9
    return bytes(content)


def open_document():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", "<x/>")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.zip", deflate64(), "packed in a way that is not read"),
        ("a.ods", open_document(), r"a \.ods file, which is not read"),
        ("a.RData", gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"a \.rdata file"),
        ("a.csv", b"7z\xbc\xaf\x27\x1c\0\4", r"a \.7z file.*Unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_that_is_not_read_is_never_called_damaged(tmp_path, name, content, cause):
    with pytest.raises(DataError, match=cause) as refusal:
        read(tmp_path, content, name)
    assert "again" not in str(refusal.value)


def test_a_study_keeps_its_encoding_for_the_files_that_it_reads_later(tmp_path):
    (tmp_path / "regions.csv").write_bytes(POLISH.encode("cp1250"))
    (policy := tmp_path / "mine.txt").write_bytes("region,tax\nŁódź,30%\n".encode("cp1250"))
    result = tiebout.load("mobile-firms", tmp_path, encoding="cp1250").solve(policy)
    assert result.table.loc["Łódź", "tax"] == 0.3
    assert "1252" not in str(result.summary["notes"])


@pytest.mark.slow
def test_the_flag_reaches_a_script_in_a_sweeps_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_bytes(POLISH.encode("cp1250"))
    (tmp_path / "game.py").write_text(
        "import tiebout.data\n"
        "def build(data):\n"
        "    regions = tiebout.data.read_dataset('mobile-firms', data)['regions']\n"
        "    assert regions.index[0] == '\\u0141\\xf3d\\u017a'\n"
        "    return tiebout.load('mobile-firms').game\n"
    )
    line = "sweep game.py --data towns.csv --min 0.3,0.4 --workers 2 --encoding cp1250 --out out"
    assert main(line.split()) == 0
    assert list(pd.read_csv("out/sweep.csv")["status"]) == ["solved"] * 2
