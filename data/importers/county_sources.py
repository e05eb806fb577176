"""The downloads that make a county dataset: their headers, and where to get them."""

from __future__ import annotations

from tiebout.data.importers.downloads import Source

_CENSUS = "On data.census.gov, open table"
_REFERENCE_FILES = "https://www.census.gov/geographies/reference-files/time-series/geo"

GAZETTEER = Source(
    "the county gazetteer",
    f"At {_REFERENCE_FILES}/gazetteer-files.html, choose the year, then Counties, and take the "
    "national file.",
    {
        "county": "geoid",
        "state": "usps",
        "name": "name",
        "latitude": "intptlat",
        "longitude": "intptlong",
    },
)
INCOMES = Source(
    "the ACS table S1901 of households and incomes",
    f"{_CENSUS} S1901 and choose the ACS 5-Year Estimates. Under Geos tick County, then All "
    "Counties within United States and Puerto Rico. Download the ZIP.",
    {"county": "geo_id", "households": "s1901_c01_001e", "mean_income": "s1901_c01_013e"},
)
FIRMS = Source(
    "County Business Patterns",
    f"{_CENSUS} CB1900CBP, or that of another year. Under Geos tick all counties. Under Codes tick "
    "the NAICS sectors 44-45 and 72. Download the ZIP.",
    {"county": "geo_id", "industry": r"naics\d{4}", "establishments": "estab"},
    {"size": "empszes", "legal_form": "lfo", "year": "year"},
)
ADJACENCY = Source(
    "the county adjacency file",
    f"At {_REFERENCE_FILES}/county-adjacency.html, take an edition of 2023 or later. That of 2010 "
    "has no header.",
    {"county": "county_geoid", "neighbor": "neighbor_geoid"},
    {"neighbor_name": "neighbor_name"},
)
COLLECTIONS = Source(
    "State Tax Collections",
    "At https://www.census.gov/programs-surveys/stc.html, take the historical dataset "
    "(STC_Historical_DB).",
    {"year": "year", "government": "name", "income_tax": "t40"},
)
ZIP_RATES = Source(
    "Avalara's tables of rates by ZIP code",
    "At https://www.avalara.com/taxrates/en/download-tax-tables.html, tick every state. The "
    "publisher's terms apply.",
    {
        "state": "state",
        "zip": "zip_?code",
        "combined_rate": "(estimated)?combinedrate",
        "state_rate": "staterate",
    },
)
CROSSWALK = Source(
    "HUD's crosswalk from ZIP codes to counties",
    "At https://www.huduser.gov/portal/datasets/usps_crosswalk.html, choose the type ZIP-COUNTY "
    "(not COUNTY-ZIP) and a quarter.",
    {"zip": "zip", "county": "county", "residences": "res_ratio"},
    {"addresses": "tot_ratio"},
)
ZIP_POPULATIONS = Source(
    "the ACS table B01003 of population by ZIP code",
    f"{_CENSUS} B01003 and choose the ACS 5-Year Estimates. Under Geos tick ZIP Code Tabulation "
    "Area, then all of them. Download the ZIP.",
    {"zip": "geo_id", "population": "b01003_001e"},
)
OWN_RATES = Source(
    "your own county rates",
    "Give a table with the columns region (the county's FIPS code), local_tax and state_tax, and "
    "optionally autonomous and income_tax.",
    {"county": "region|fips|county_fips|geo_?id|county", "local_tax": "local_tax"},
    {"state_tax": "state_tax", "autonomous": "autonomous", "income_tax": "income_tax"},
    is_users_own=True,
)

CENSUS_SOURCES = (GAZETTEER, INCOMES, FIRMS, ADJACENCY)
ZIP_SOURCES = (ZIP_RATES, CROSSWALK, ZIP_POPULATIONS)
