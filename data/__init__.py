"""Schemas, the one reader for all models, and the bundled datasets."""

from tiebout.data.cfs import read_cfs
from tiebout.data.dataset import Dataset, list_datasets, read_dataset
from tiebout.data.faf import read_faf
from tiebout.data.importers.sales_tax import import_sales_tax
from tiebout.data.schema import Column, Schema, Table
from tiebout.data.schemas import model_names, schema_of
from tiebout.data.tables import read_table

__all__ = [
    "Column",
    "Dataset",
    "Schema",
    "Table",
    "import_sales_tax",
    "list_datasets",
    "model_names",
    "read_cfs",
    "read_dataset",
    "read_faf",
    "read_table",
    "schema_of",
]
