"""The shipped studies, which plug in by name when they are asked for."""

from __future__ import annotations

import importlib
from typing import Any


def shipped_study(name: str) -> Any:
    """The subclass of `Study` for a shipped model's name."""
    module = importlib.import_module(f"tiebout.studies.{name.replace('-', '_')}")
    return getattr(module, module.__all__[0])
