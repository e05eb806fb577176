"""World tables as they are downloaded today: mocks of each edition, and of how it is packed."""

import gzip
import io
import struct

import numpy as np
import pandas as pd
import pytest
from downloads import world_accounts, write, write_icio, zipped

from tiebout.calibration.tariffs import import_tariffs
from tiebout.errors import DataError, InputError, TieboutWarning

pymrio = pytest.importorskip("pymrio")
USED, FINAL = world_accounts(["A01", "C10-C12", "C31_C32"])


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "groups.csv", ["kind,code,group,is_goods", "sector,*,,true"])
    return tmp_path


def assert_flows(folder, used=USED, final=FINAL, **options):
    dataset = import_tariffs(folder, free_trade=True, **options)
    sold = used.T.groupby(level=0).sum().T + final.T.groupby(level=0).sum().T
    flows = dataset["flows"]["value"].unstack("destination")
    assert (list(flows.index), list(flows)) == (sorted(sold.index), list(sold))
    np.testing.assert_allclose(flows, sold.sort_index(), rtol=1e-9)
    return dataset.provenance


def wiod_2016():
    uses = dict(zip(FINAL.columns.unique(1), ("CONS_h", "INVEN"), strict=True))
    heads = [(j, "Industry", n, f"c{k % 3 + 1}") for k, (n, j) in enumerate(USED.columns)]
    heads += [(uses[use], "Use", n, "c57") for n, use in FINAL.columns]
    corner = [["(industry-by-industry)", *[None] * 3], *[[None] * 4] * 3]
    lines = zip(*heads, ("GO", "Total output", "TOT", "c62"), strict=True)
    rows = [[title, *[None] * (len(heads) + 4)] for title in ("Intercountry Table", "43 countries")]
    rows += [[*left, *line] for left, line in zip(corner, lines, strict=True)]
    for k, ((n, j), line) in enumerate(zip(USED.index, np.hstack([USED, FINAL]), strict=True)):
        rows.append([j, "Industry", n, f"r{k % 3 + 1}", *line, line.sum()])
    return [*rows, ["VA", "Value added", "TOT", "r70", *np.ones(len(heads) + 1)]]


def xlsx(rows):
    pd.DataFrame(rows).to_excel(buffer := io.BytesIO(), header=False, index=False)
    return buffer.getvalue()


def xlsb(rows):
    """The least that makes a binary workbook, by Microsoft's specification [MS-XLSB]."""

    def record(kind, body=b""):
        def number(n):
            return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + number(n >> 7)

        return number(kind) + number(len(body)) + body

    def text(string):
        return struct.pack("<I", len(string)) + string.encode("utf-16-le")

    size = struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)
    sheet = record(129) + record(148, size) + record(145)
    for r, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", r) + bytes(13))
        for c, cell in enumerate(row):
            if isinstance(cell, str):
                sheet += record(6, struct.pack("<2I", c, 0) + text(cell))
            elif cell is not None:
                sheet += record(5, struct.pack("<2Id", c, 0, cell))
    entry = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("2014"))
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "xl/workbook.bin": record(131) + record(143) + entry + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": link,
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


def test_wiods_release_of_2016_as_a_workbook(folder):
    (folder / "WIOT2014_Nov16_ROW.xlsx").write_bytes(xlsx(wiod_2016()))
    source = assert_flows(folder)["sources"][0]
    assert (source["what"], source["year"]) == ("WIOD's table (release of 2016)", 2014)


def test_wiods_table_may_have_been_moved_and_annotated(folder):
    rows = [[None, *row] for row in wiod_2016()]
    table = pd.DataFrame([*rows[:3], [None] * len(rows[0]), *rows[3:]]).assign(remark="checked")
    table.loc[:3, "remark"] = None
    with pd.ExcelWriter(folder / "WIOT2014.xlsx") as book:
        pd.DataFrame({"About": ["a copy"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="2014", header=False, index=False)
    with pytest.warns(TieboutWarning, match="holds no numbers"):
        assert_flows(folder)


def test_wiods_zip_of_binary_workbooks_gives_the_year_that_is_asked_for(folder):
    pytest.importorskip("python_calamine")
    books = {"WIOT2013_Nov16_ROW.xlsb": xlsb([["x"]]), "WIOT2014_Nov16_ROW.xlsb": xlsb(wiod_2016())}
    (folder / "WIOTS_in_EXCEL.zip").write_bytes(zipped(books))
    assert "WIOT2013" in assert_flows(folder, year=2014)["unused"][0]
    with pytest.raises(DataError, match="years 2013, 2014 with --year"):
        import_tariffs(folder, free_trade=True, year=2012)


def test_a_wiod_table_that_lost_its_last_rows_is_refused(folder):
    (folder / "WIOT2014.xlsx").write_bytes(xlsx(wiod_2016()[:-2]))
    with pytest.raises(DataError, match="USA_C31_C32, which is neither a row nor a final use"):
        import_tariffs(folder, free_trade=True)


def figaro(prefix=""):
    codes = {"CHN": "CN", "DEU": "DE", "FRA": "FIGW1", "USA": "US"}
    codes |= {j: prefix + j for j in USED.index.unique(1)}
    codes |= dict(zip(FINAL.columns.unique(1), ("P3_S14", "P5M"), strict=True))
    used, final = (each.rename(index=codes, columns=codes) for each in (USED, FINAL))
    table = pd.concat([used, final], axis=1)
    table = table.set_axis(table.index.map("_".join)).set_axis(table.columns.map("_".join), axis=1)
    for row in ("D21X31", "OP_RES", "OP_NRES", "D1", "D29X39", "B2A3G"):
        table.loc[f"W2_{row}"] = 7.0
    return table.rename_axis("rowLabels"), used, final


@pytest.mark.parametrize(("prefix", "how"), [("", {}), ("CPA_", {"sep": ";", "decimal": ","})])
def test_figaro_by_industry_and_by_product(folder, prefix, how):
    table, used, final = figaro(prefix)
    table.to_csv(folder / "matrix_eu-ic-io_ind-by-ind_25ed_2022.csv", **how)
    source = assert_flows(folder, used, final)["sources"][0]
    assert (source["what"], source["year"]) == ("Eurostat's FIGARO table", 2022)


def test_figaros_use_table_is_refused_as_that(folder):
    figaro()[0].set_axis(figaro("CPA_")[0].index).to_csv(folder / "matrix_eu-ic-use_2022.csv")
    with pytest.raises(DataError, match="FIGARO's use table"):
        import_tariffs(folder, free_trade=True)


def test_a_table_may_be_packed_twice_and_with_the_other_files(folder):
    write_icio(file := folder / "2015_SML.csv")
    inner = zipped({"2015_SML.csv.gz": gzip.compress(file.read_bytes()), "ReadMe.txt": "About"})
    groups = folder / "groups.csv"
    (folder / "all.zip").write_bytes(zipped({"a.zip": inner, groups.name: groups.read_bytes()}))
    groups.unlink()
    assert_flows(folder, *world_accounts())  # beside its unpacked copy
    file.unlink()
    assert assert_flows(folder, *world_accounts())["sources"][0]["year"] == 2015


def test_eora_takes_its_labels_from_indices_zip(folder):
    parts = {"T": USED, "FD": FINAL, "Q": USED[:1], "QY": FINAL[:1], "VA": USED[:1]}
    texts = {
        f"Eora26_2016_bp_{name}.txt": frame.to_csv(sep="\t", header=False, index=False)
        for name, frame in parts.items()
    }
    (folder / "renamed (1).zip").write_bytes(zipped(texts))
    with pytest.raises(DataError, match=r"needs labels_T\.txt.*indices\.zip has the labels"):
        import_tariffs(folder, free_trade=True)
    labels = {"labels_Q.txt": "Energy (TJ)\tCoal\n", "labels_VA.txt": "Primary input\tWages\n"}
    for name, index in (("T", USED.index), ("FD", FINAL.columns)):
        labels[f"labels_{name}.txt"] = "".join(f"{n}\t{n}\tIndustries\t{j}\n" for n, j in index)
    (folder / "indices.zip").write_bytes(zipped(labels))
    assert assert_flows(folder)["unused"] == []


SHORT = {"CHN": "CN", "DEU": "DE", "FRA": "FR", "USA": "US"}


@pytest.mark.parametrize("short_rows", [SHORT, {}])
def test_exiobases_mixed_codes_are_mended_by_its_own_parser(folder, short_rows):
    output = USED.sum(axis=1) + FINAL.sum(axis=1)
    final = FINAL.rename(index=short_rows, columns=SHORT)
    pymrio.IOSystem(A=USED / output, Y=final).save(folder / "IOT_2011_ixi")
    assert_flows(folder, *(each.rename(index=SHORT, columns=SHORT) for each in (USED, FINAL)))


def test_another_systems_codes_of_both_lengths_stay_as_they_are(folder):
    used, final = (
        each.rename(index={"DEU": "EU"}, columns={"DEU": "EU"}) for each in (USED, FINAL)
    )
    pymrio.IOSystem(Z=used, Y=final).save(folder / "mine")
    assert_flows(folder, used, final)
    with pytest.raises(InputError, match="can only choose among tables"):
        import_tariffs(folder, free_trade=True, year=2011)
