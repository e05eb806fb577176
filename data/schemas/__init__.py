"""The tables of each shipped model, one module to a model."""

from __future__ import annotations

import importlib
import pkgutil

from tiebout.data.schema import Schema
from tiebout.errors import InputError, unknown_choice


def model_names() -> list[str]:
    """The models that ship with the package."""
    return sorted(m.name.replace("_", "-") for m in pkgutil.iter_modules(__path__))


def schema_of(model: str) -> Schema:
    """The schema of a shipped model."""
    if model not in model_names():
        raise InputError(unknown_choice("model", model, model_names()))
    schema: Schema = importlib.import_module(
        f"tiebout.data.schemas.{model.replace('-', '_')}"
    ).SCHEMA
    return schema
