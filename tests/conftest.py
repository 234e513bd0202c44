import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Test files run side by side, so each keeps to one BLAS thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def fresh_cache(tmp_path_factory):
    """A run computes each step once, whichever worker asks, and leaves the user's cache alone."""
    own = tmp_path_factory.getbasetemp()
    run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    os.environ["EDUMARKETS_CACHE"] = str(run / "steps")


@pytest.fixture(scope="session")
def shared():
    """Finds a file that cannot be redistributed, such as shared("reference/blp_nevo")."""

    def find(name):
        path = Path(os.environ.get("EDUMARKETS_SHARED", ROOT.parent / "shared")) / name
        if not path.exists():
            pytest.skip(f"{name} is not distributed with the book; see EDUMARKETS_SHARED")
        return path

    return find


@pytest.fixture
def edited_page(tmp_path, monkeypatch):
    """Runs a page's cells up to the one that holds some text, in a copy of the book whose
    estimation notebook has an edit. Returns the page's variables."""
    import jupytext

    for part in ("chapters", "data"):
        shutil.copytree(ROOT / part, tmp_path / "book" / part)
    monkeypatch.setenv("EDUMARKETS_BOOK", str(tmp_path / "book"))

    def run(page, until, edit=("", ""), **parameters):
        name = Path("chapters", page).with_name("estimation.md")
        text = (ROOT / name).read_text(encoding="utf-8")
        assert edit[0] in text
        (tmp_path / "book" / name).write_text(text.replace(*edit), encoding="utf-8")
        names = {}
        for cell in jupytext.read(ROOT / "chapters" / f"{page}.md").cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
                names |= parameters if "parameters" in cell.metadata.get("tags", ()) else {}
                if until in cell.source:
                    return names
        raise AssertionError(f"No cell of {page} holds {until!r}.")

    return run
