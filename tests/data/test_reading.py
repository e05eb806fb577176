"""Files as people save them give the same tables as clean ones, or a message with the cause."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shipped import MODELS, small_data

from tiebout import DataError, InputError, TieboutWarning
from tiebout.data import Column, Schema, Table, read_dataset, read_table, schema_of

REGIONS = Table(
    "regions",
    (Column("region", "code"),),
    (
        Column("name", "text"),
        Column("people", above=0),
        Column("tax", "rate", minimum=0, maximum=1),
        Column("free", "flag"),
    ),
)
PAIR = (Column("origin", "code", refers="regions"), Column("destination", "code", refers="regions"))
FLOWS = Table("flows", PAIR, (Column("value", minimum=0),), matrix=True)
SCHEMA = Schema("toy", (REGIONS, FLOWS))
CLEAN = pd.DataFrame(
    {
        "region": ["NA", "01001", "DEU"],
        "name": ["Namibia", "Doña Ana, NM", "Köln; O'Fallon"],
        "people": [2604172.5, 1234.0, 83.25],
        "tax": [0.05, 0.0, 0.0675],
        "free": [True, False, True],
    }
)
HEADER = "region,name,people,tax,free\n"


def read(tmp_path, text, table=REGIONS, **known):
    (path := tmp_path / f"{table.name}.csv").write_bytes(
        text if isinstance(text, bytes) else text.encode()
    )
    return read_table(path, table, known)


def assert_clean(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(
        frame.reset_index(), expected, check_dtype=False, check_exact=True
    )


@pytest.mark.filterwarnings("ignore:.*is not Unicode")
@settings(max_examples=150)
@given(
    people=st.lists(st.integers(1, 10**11).map(lambda cents: cents / 100), min_size=3, max_size=3),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]
    ),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    order=st.permutations(range(5)),
    percent=st.booleans(),
    padded=st.booleans(),
    titled=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_way_of_saving_reads_the_same(
    tmp_path_factory,
    people,
    encoding,
    delimiter,
    marks,
    ending,
    case,
    order,
    percent,
    padded,
    titled,
    quoting,
):
    def spelled(text):
        return text.translate({ord("."): marks[0], ord(","): marks[1]})

    expected = CLEAN.assign(people=people)
    rows = [[case(name) for name in CLEAN]] + [
        [
            code,
            name,
            spelled(f"{n:,.2f}"),
            spelled(f"{100 * tax:g}%" if percent else f"{tax:g}"),
            case(str(free)),
        ]
        for code, name, n, tax, free in expected.itertuples(index=False)
    ]
    rows = [[f" {row[k]} " if padded else row[k] for k in order] for row in rows]
    if titled:
        rows = [
            ["Table 1: regions, 2011"],
            [],
            *rows[:2],
            [""] * 5,
            *rows[2:],
            [],
            ["Source: our own survey"],
        ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    assert_clean(read(tmp_path_factory.getbasetemp(), text.getvalue().encode(encoding)), expected)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "dta", "parquet", "csv.gz"])
def test_other_formats(tmp_path, suffix):
    path = tmp_path / f"regions.{suffix}"
    if suffix.startswith("xls"):  # agencies do publish new workbooks under the old suffix
        CLEAN.to_excel(tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
        (tmp_path / "book.xlsx").rename(path)
    elif suffix == "dta":
        CLEAN.astype({"tax": "float32"}).to_stata(path, write_index=False, version=118)
    elif suffix == "parquet":
        pytest.importorskip("pyarrow")
        CLEAN.set_index("region").to_parquet(path)
    else:
        CLEAN.to_csv(path, index=False)
    assert_clean(read_table(path, REGIONS))


def test_flows_come_long_or_as_a_matrix(tmp_path):
    known = {"regions": ["01", "NA"]}
    long = read(tmp_path, "origin,destination,value\n01,01,5\n01,NA,7\nNA,NA,9\n", FLOWS, **known)
    for text in (
        ",01,NA\n01,5,7\nNA,,9\n",
        "Flows\nOrigin;1;na\n1;5;7\nNA;;9\n",
        "destination,01,NA\n01,5,\nNA,7,9\n",
    ):
        pd.testing.assert_frame_equal(read(tmp_path, text, FLOWS, **known).sort_index(), long)
    in_memory = read_table(long["value"].unstack(), FLOWS, known)
    pd.testing.assert_frame_equal(in_memory.sort_index(), long)


def test_codes_regain_their_zeros_only_where_nothing_else_could_be_meant():
    flows = pd.DataFrame({"origin": [1001], "destination": ["NA"], "value": [1]})
    assert list(read_dataset(SCHEMA, {"regions": CLEAN, "flows": flows})["flows"].index) == [
        ("01001", "NA")
    ]
    stripped = {"regions": CLEAN.replace("01001", "1001"), "flows": flows.assign(origin="01001")}
    assert "01001" in read_dataset(SCHEMA, stripped)["regions"].index
    with pytest.raises(DataError, match="could be any of 001001, 01001"):
        read_dataset(SCHEMA, {"regions": CLEAN.replace("DEU", "001001"), "flows": flows})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + "A,a,5,6.5,yes\n",
            r"regions.csv, row 2, column 'tax': 6.5 must be at most 1.*0.065 or 6.5%",
        ),
        (HEADER + 'A,a,"1,234",0,yes\n', r"row 2, column 'people'.*could mean 1234 or 1.234"),
        ("region;name;people;tax;free\nA;a;1.234;0;yes\n", "could mean 1.234 or 1234"),
        (HEADER + 'A,a,1.5,0,yes\nB,b,"2,5",0,yes\n', r"row 3, column 'people'.*decimal mark"),
        (HEADER + "A,a,5%,0,yes\n", "is a percentage"),
        (HEADER + "A,a,many,0,yes\n", "'many' is not a number"),
        (HEADER + "A,a,inf,0,yes\n", "'inf' is not a number"),
        (HEADER + "A,a,NA,0,yes\n", "column 'people': has no value"),
        (HEADER + "A,a,5,0,maybe\n", "true or false"),
        (HEADER + "A,a,5,0,yes\nA,b,6,0,no\n", "rows 2, 3: A appears more than once"),
        (HEADER + "A,a,5,0,yes\nTotal,all,5,0,no\n", "looks like a total"),
        (HEADER + "A,Doña Ana, NM,5,0,yes\n", "row 2 has 6 cells under 5 headers"),
        (HEADER + "A,a,5,0,yes\nB\n", "row 3"),
        (HEADER + 'A,"a,5,0,yes\nB,b,5,0,yes\nC,c,5,0,yes\n', "row 2"),
        ("region,name,peple,tax,free\nA,a,5,0,yes\n", "no column 'people'. Rename 'peple'"),
        ("region,name,people,tax,tax,free\nA,a,5,0,1,yes\n", "'tax' twice"),
        (HEADER, "no rows"),
        ("", "It is empty"),
        (
            b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 99)),
            r"a \.png file, which is not read",
        ),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)


def test_a_rate_without_a_ceiling_is_not_taken_as_650_percent_in_silence(tmp_path):
    table = Table("tariffs", (Column("region", "code"),), (Column("rate", "rate"),))
    with pytest.warns(TieboutWarning, match="row 2: rate 6.5 is read as 650%"):
        read(tmp_path, "region,rate\nA,6.5\nB,900%\n", table)


def test_two_spellings_do_not_make_two_groups(tmp_path):
    table = Table("regions", (Column("region", "code"),), (Column("state", "code"),))
    with pytest.raises(DataError, match="row 3, column 'state': 'al' is 'AL' elsewhere"):
        read(tmp_path, "region,state\n1,AL\n2,al\n3,AL\n", table)


def test_all_problems_are_reported_at_once(tmp_path):
    (tmp_path / "regions.csv").write_text(HEADER + "A,a,-5,7,yes\nB,b,5,0,\n")
    (tmp_path / "flows.csv").write_text("origin,destination,value\nA,C,1\nA,B,-1\n")
    with pytest.raises(DataError) as caught:
        read_dataset(SCHEMA, tmp_path)
    assert len(caught.value.problems) == 5
    (tmp_path / "flows.tsv").touch()
    with pytest.raises(DataError, match=r"flows.csv, flows.tsv could each be 'flows'"):
        read_dataset(SCHEMA, tmp_path)


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
@pytest.mark.parametrize("name", MODELS)
def test_an_export_reads_back_as_the_same_data(name, target, tmp_path):
    dataset = read_dataset(name, small_data(name))
    again = read_dataset(name, dataset.export(tmp_path / target))
    assert (again.hash, again.provenance["summary"]) == (
        dataset.hash,
        dataset.provenance["summary"],
    )
    for table in dataset:
        pd.testing.assert_frame_equal(again[table], dataset[table], rtol=1e-14)
    with pytest.raises(InputError, match="may hold your edits"):
        dataset.export(tmp_path / target)


def test_an_edited_export_no_longer_claims_the_original_provenance(tmp_path):
    path = read_dataset("mobile-firms").export(tmp_path) / "regions.csv"
    frame = pd.read_csv(path)
    frame.sample(frac=1, random_state=0).to_csv(path, index=False)
    assert not read_dataset("mobile-firms", tmp_path).provenance["summary"].startswith("Edited")
    frame.assign(population=frame["population"] + 1).to_csv(path, index=False)
    assert read_dataset("mobile-firms", tmp_path).provenance["summary"].startswith("Edited by you")


def code(name):
    return (Column(name, "code"),)


@pytest.mark.parametrize(
    ("file", "table", "row", "expected"),
    [
        (
            "Gaz_counties_national.txt",
            Table("t", code("geoid"), (Column("name", "text"),)),
            "35013",
            "Doña Ana County",
        ),
        (
            "CenPop2010_Mean_CO.txt",
            Table("t", code("statefp") + code("countyfp"), (Column("longitude"),)),
            ("01", "001"),
            -86.494165,
        ),
    ],
)
def test_published_tables_that_are_tidy_are_read(shared, file, table, row, expected):
    assert read_table(shared("as_published") / file, table).loc[row].item() == expected


@pytest.mark.slow
def test_published_tables_that_are_not_a_model_s_table_are_refused_with_the_cause(shared):
    files = [
        f
        for f in shared("as_published").iterdir()
        if f.suffix != ".md" and f.stat().st_size < 600_000
    ]
    assert len(files) >= 5
    for file in files:
        with pytest.raises(DataError, match=r"no (header row with the )?column") as caught:
            read_table(file, schema_of("sales-tax")["regions"])
        assert all(file.name in problem for problem in caught.value.problems)
