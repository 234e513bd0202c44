"""Run the studies, and write what they find into the book's data folder."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd

from edumarkets import __version__
from edumarkets.errors import DataWarning, InputError, one_of
from edumarkets.numerics.cache import cached
from edumarkets.numerics.fingerprint import fingerprint
from edumarkets.numerics.parallel import parallel_map
from edumarkets.papers.studies import CHECK, CLAIMS, RUNS
from edumarkets.report.findings import PART, Study, read_finding
from edumarkets.synthesis import TITLES
from edumarkets.synthesis.coverage import summarise_coverage

# Each of these modules lists its STUDIES.
MODULES = [
    "tools.assign.chile",
    "tools.plan.states",
    "synthesis.treatment_coverage",
    *(f"papers.{chapter}.findings" for chapter in TITLES),
]


def studies() -> dict[str, Study]:
    found = [study for name in MODULES for study in import_module(f"edumarkets.{name}").STUDIES]
    return {study.name: study for study in found}


def run_studies(names: Sequence[str], files: Path, folder: Path) -> None:
    """With no ``names``, every study whose outside ``files`` are there."""
    known = studies()
    for study in [known[one_of("study", name, known)] for name in names] or known.values():
        if absent := study.absent(files):
            message = f"{absent} Name the folder with --files."
            if names:
                raise InputError(message)
            print(f"Left as stored: {message}", file=sys.stderr)
            continue
        task = partial(compute_part, study, files)
        parts = parallel_map(task, study.parts, study.name, processes=len(study.parts) > 2)
        provenance = {
            "command": f"make findings STUDY={study.name}",
            "sources": study.sources,
            "version": f"edumarkets {__version__}, code {fingerprint(study.compute)[:16]}",
        }
        _write(folder / f"{study.name}.csv", pd.concat(parts), provenance)
        print(f"{study.name}: done", file=sys.stderr)
    _write_claims(folder)
    _write_coverage(folder)


def compute_part(study: Study, files: Path, part: str) -> pd.DataFrame:
    """Finished parts are cached, so that a run which was killed goes on where it stopped."""
    inputs = [files / name for name in study.needs]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        rows = _computed(study.compute, part, str(files), inputs)
    return rows.assign(**{PART: part}).reset_index(drop=True)


@cached
def _computed(
    compute: Callable[[str, Path], pd.DataFrame], part: str, files: str, inputs: list[Path]
) -> pd.DataFrame:
    # ``compute`` and ``inputs`` are arguments so that the cache is keyed on their content.
    return compute(part, Path(files))


def _write_claims(folder: Path) -> None:
    files = [folder / CLAIMS / f"{chapter}.csv" for chapter in TITLES]
    found = [read_finding(file).assign(chapter=file.stem) for file in files if file.is_file()]
    if found:
        rows = pd.concat(found).rename(columns={PART: "seed"})
        rows = rows.loc[rows["seed"] != CHECK, ["chapter", "claim", "seed", "estimate"]]
        provenance = {
            "command": "make findings",
            "sources": f"synthetic twins of the papers' sizes; gathered from {CLAIMS}/",
            "version": f"edumarkets {__version__}",
        }
        _write(folder / "claims.csv", rows, provenance)


def _write_coverage(folder: Path) -> None:
    runs = [read_finding(file) for file in sorted((folder / RUNS).glob("*.csv"))]
    if runs:
        provenance = {
            "command": "make findings",
            "sources": f"simulated data; every run is in {RUNS}/",
            "version": f"edumarkets {__version__}",
        }
        _write(folder / "coverage.csv", summarise_coverage(pd.concat(runs)), provenance)


def _write(file: Path, table: pd.DataFrame, provenance: Mapping[str, str]) -> None:
    """Aside first, so that an interrupted run leaves the stored file whole."""
    file.parent.mkdir(parents=True, exist_ok=True)
    notes = "".join(f"# {name}: {text}\n" for name, text in provenance.items())
    draft = file.with_suffix(".draft")
    rows = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    draft.write_text(notes + rows, encoding="utf-8", newline="\n")
    draft.replace(file)
