"""Small made-up files in the layouts that the agencies publish, with their quirks."""

import io
import zipfile

import numpy as np
import pandas as pd

# Code, state, households, mean income, and establishments in retail and in food.
COUNTIES = [
    ("01001", "AL", 20_000, 60_000, 200, 100),
    ("01003", "AL", 60_000, 80_000, 700, 200),
    ("01005", "AL", 10_000, 40_000, 150, None),
    ("02013", "AK", 1_000, 70_000, 9, 3),
    ("09001", "CT", 40_000, 100_000, 400, 200),
    ("09003", "CT", 20_000, 100_000, None, None),
    ("46102", "SD", 5_000, 50_000, 50, 25),
]
ZIP_RATES = {
    "AL": [("36003", 0.06, 0.04), ("36006", 0.09, 0.04), ("36507", 0.07, 0.04)],
    "AK": [("99553", 0.02, 0.0)],
    "CT": [("06401", 0.0635, 0.0635), ("06001", 0.0835, 0.0635)],
    "SD": [("57770", 0.062, 0.042), ("57716", 0.042, 0.042), ("57752", 0.065, 0.045)],
}
ZIP_RATES["AL"].append(("06001", 0.04, 0.04))  # another state's code, as the real tables have
CROSSWALK = [
    ("36003", "01001", 1.0),
    ("36006", "01001", 0.75),
    ("36006", "01005", 0.25),
    ("36507", "01003", 1.0),
    ("06401", "09001", 1.0),
    ("06001", "09003", 1.0),
    *((code, "46102", 1.0) for code in ("57770", "57716", "57752")),
]
PEOPLE = {"36003": 3000, "36006": 4000, "36507": 9000, "06401": 500, "06001": 700}
PEOPLE |= {"57770": 100, "57716": 200, "57752": 100}


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def census(path, header, labels, rows):
    """Quoted cells, a second header of labels, and a comma at the end of every line."""
    write(path, ["".join(f'"{cell}",' for cell in row) for row in (header, labels, *rows)])


def county_downloads(folder):
    places = [
        f"{state}\t{code}\tCounty {code}\t{32 + k / 3:.4f}\t{-86 + k / 4:.4f}   "
        for k, (code, state, *_) in enumerate(COUNTIES)
    ]
    write(folder / "2018_Gaz.txt", ["USPS\tGEOID\tNAME\tINTPTLAT\tINTPTLONG   ", *places])
    census(
        folder / "ACSST5Y2019.S1901-Data.csv",
        ["GEO_ID", "NAME", "S1901_C01_001E", "S1901_C01_012E", "S1901_C01_013E", "S1901_C02_013E"],
        ["Geography", "Name", "Total", "Median", "Mean", "Families"],
        [
            ("0400000US01", "Alabama", 90_000, 1, 1, "(X)"),
            *((f"0500000US{c[0]}", "A, B", c[2], c[3] // 2, c[3], "(X)") for c in COUNTIES),
        ],
    )
    census(
        folder / "CBP.CB1900CBP-Data.csv",
        ["GEO_ID", "NAICS2017", "LFO", "EMPSZES", "YEAR", "ESTAB", "EMP"],
        ["Geographic identifier code", "NAICS", "Form", "Size", "Year", "Establishments", "Staff"],
        [
            (f"0500000US{code}", industry, "001", size, 2019, count, "N")
            for code, _, _, _, retail, food in COUNTIES
            for industry, count in (("00", 5000), ("44-45", retail), ("72", food))
            for size in ("001", "210")
            if count
        ],
    )
    pairs = ["01001|01001", "01001|01003", "01003|01001", "01005|01001", "09001|09003"]
    pairs += ["09003|09001", "01003|09110", "46102|01005", "01005|46102"]
    header = "County Name|County GEOID|Neighbor Name|Neighbor GEOID"
    lines = ["A County, AL|{}|B County, AL|{}".format(*pair.split("|")) for pair in pairs]
    write(folder / "county_adjacency2023.txt", [header, *lines])
    collected = [(None, None, None, "Individual Income Tax (T40)")]
    for year, scale in ((2020, 2), (2019, 1)):
        collected += [
            (year, "00", "US STATE GOVTS", 9_999_999),
            (year, "01", "AL STATE GOVT", 192_000 * scale),
            (year, "02", "AK STATE GOVT", "X"),
            (year, "07", "CT STATE GOVT", 300_000 * scale),
            (year, "42", "SD STATE GOVT", "X"),
        ]
    table = pd.DataFrame(collected, columns=["Year", "State", "Name", "T40"])
    table.to_excel(folder / "STC_Historical_DB.xlsx", index=False)
    for state, rates in ZIP_RATES.items():
        header = "State,ZipCode,TaxRegionName,EstimatedCombinedRate,StateRate,RiskLevel"
        lines = [f"{state},{code},TOWN,{combined},{own},0" for code, combined, own in rates]
        write(folder / "rates" / f"TAXRATES_ZIP5_{state}202512.csv", [header, *lines])
    lines = [f"{code},{county},{share},{share}" for code, county, share in CROSSWALK]
    write(folder / "ZIP_COUNTY_032023.csv", ["ZIP,COUNTY,RES_RATIO,TOT_RATIO", *lines])
    census(
        folder / "ACSDT5Y2022.B01003-Data.csv",
        ["GEO_ID", "NAME", "B01003_001E"],
        ["Geography", "Name", "Total"],
        [(f"860Z200US{code}", f"ZCTA5 {code}", people) for code, people in PEOPLE.items()],
    )
    return folder


COUNTRIES, INDUSTRIES = ["CHN", "DEU", "FRA", "USA"], ["01T03", "10T12", "24", "45T47"]
GROUPS = """\
kind,code,group,is_goods,trade_elasticity,country,wits
region,DEU,EU,,,,918
region,FRA,EU,,,,918
sector,01T03,food,true,5,,01-05
sector,10T12,food,,,,16 17
sector,24,metals,true,7,,72
sector,*,services,false,4,,
"""
# Reporter, partner, product, year, duty type, rate in percent, and imports.
TARIFFS = [
    ("840", "000", " Total", 2015, "AHS", 2, 900),
    ("840", "000", " Total", 2015, "MFN", 3, 900),
    ("840", "000", " Total", 2014, "AHS", 9, 900),
    ("840", "000", "7208", 2015, "AHS", 4, 300),
    ("840", "000", "7210", 2015, "AHS", 8, 100),
    ("840", "156", "7208", 2015, "AHS", 25, 50),
    ("918", "000", "0201", 2015, "AHS", 30, 10),
    ("918", "000", "1601", 2015, "AHS", 10, 10),
    ("918", "000", " Total", 2015, "AHS", 1, 70),
    ("156", "000", " Total", 2013, "AHS", 6, 80),
    ("032", "000", " Total", 2015, "AHS", 12, 20),
]
NAMES = {"840": "United States", "918": "European Union", "156": "China", "032": "Argentina"}


def world_accounts(industries=INDUSTRIES):
    """Z and Y of a world in which everyone buys mostly at home."""
    cells = pd.MultiIndex.from_product([COUNTRIES, industries], names=["region", "sector"])
    buyers = pd.MultiIndex.from_product([COUNTRIES, ["HFCE", "GFCF"]], names=["region", "category"])
    rng, frames = np.random.default_rng(1), []
    for columns, size in ((cells, 1), (buyers, len(industries))):
        own = cells.codes[0][:, None] == columns.codes[0]
        values = size * rng.uniform(1, 2, own.shape) * np.where(own, 10, 1)
        frames.append(pd.DataFrame(values.round(3), cells, columns))
    return frames


def write_icio(path):
    table = pd.concat(world_accounts(), axis=1)
    table = table.set_axis(map("_".join, table.index)).set_axis(map("_".join, table), axis=1)
    table.loc["VALU"] = 1.0
    table.assign(TOTAL=table.sum(axis=1)).to_csv(path)


def write_wits(path, rows=TARIFFS):
    header = (
        '"Selected Nomen","Reporter","Reporter Name","Product","Partner","Partner Name",'
        '"Tariff Year","DutyType","Simple Average","Weighted Average","Imports Value in 1000 USD",'
        '"Binding Coverage"'
    )
    lines = [
        f'"HS","{reporter}","{NAMES[reporter]}","{product}","{partner}",'
        f'"{NAMES.get(partner, " World")}",{year},"{duty}",{rate + 0.5},{rate},{imports},'
        for reporter, partner, product, year, duty, rate, imports in rows
    ]
    write(path, [header, *lines])


def world_downloads(folder):
    write(folder / "groups.csv", GROUPS.splitlines())
    write_icio(folder / "ICIO2021_2015.csv")
    write_wits(folder / "DataJobID-1.csv")
    return folder


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
