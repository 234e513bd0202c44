import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Test files run side by side, so each keeps to one BLAS thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def fresh_cache(tmp_path_factory):
    """Tests compute their steps anew, and leave the user's cache alone."""
    os.environ["EDUMARKETS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    """Finds a file that cannot be redistributed, such as shared("reference/blp_nevo")."""

    def find(name):
        path = Path(os.environ.get("EDUMARKETS_SHARED", ROOT.parent / "shared")) / name
        if not path.exists():
            pytest.skip(f"{name} is not distributed with the book; see EDUMARKETS_SHARED")
        return path

    return find
