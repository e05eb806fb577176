import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """The path of a reference dataset. They are not part of the project, so tests may skip."""
    root = Path(os.environ.get("TIEBOUT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))

    def find(name):
        if not (root / name).exists():
            pytest.skip(f"the reference dataset {name} is not beside this checkout")
        return root / name

    return find


def pytest_collection_finish():
    gc.freeze()  # or every collection of garbage walks all that the tests have imported
