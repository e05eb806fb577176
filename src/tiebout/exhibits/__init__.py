"""A paper's tables and figures, ours beside the published ones. It knows no economics."""

from tiebout.exhibits.panels import Bars, Grid, Histogram, Lines, Map, Plot, Points, Ranges
from tiebout.exhibits.paper import Exhibit, MissingData, Paper, Parts, Settings
from tiebout.exhibits.replication import Replication, make_exhibits
from tiebout.exhibits.table import Table

__all__ = [
    "Bars",
    "Exhibit",
    "Grid",
    "Histogram",
    "Lines",
    "Map",
    "MissingData",
    "Paper",
    "Parts",
    "Plot",
    "Points",
    "Ranges",
    "Replication",
    "Settings",
    "Table",
    "make_exhibits",
]
