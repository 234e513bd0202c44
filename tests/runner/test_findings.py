import os
from pathlib import Path

import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.report.findings import PART, Study, finding, read_finding
from edumarkets.runner import findings

ROOT = Path(__file__).resolve().parents[2]
FILES = Path(os.environ.get("EDUMARKETS_SHARED", ROOT.parent / "shared"))


@pytest.mark.parametrize("study", findings.studies().values(), ids=lambda study: study.name)
def test_a_part_of_each_stored_finding_comes_out_the_same(study, shared):
    for name in study.needs:
        shared(name)
    stored = finding(study.name)
    assert set(stored.attrs) == {"command", "sources", "version"}
    assert list(stored[PART].unique()) == list(study.parts)
    again = findings.compute_part(study, FILES, study.parts[0])
    first = stored.loc[stored[PART] == study.parts[0], again.columns]
    if "covered" in again:
        # Rounding moves where a search stops. That is nothing beside a run's sampling error.
        spread = stored.groupby(["estimator", "parameter"])["error"].transform("std")
        gap = again.pop("error") - first.pop("error")
        assert (gap.abs() < 0.01 * spread[first.index]).all()
    pd.testing.assert_frame_equal(again, first, check_dtype=False, rtol=1e-4, atol=1e-6)


def fragile(part, files):
    with (files / "log").open("a") as log:
        log.write(part)
    if part == "b" and not (files / "mended").exists():
        raise KeyboardInterrupt
    return pd.DataFrame({"estimate": [ord(part)]})


def test_a_killed_run_resumes_and_leaves_the_stored_file_whole(tmp_path, monkeypatch):
    study = Study("letters", "made up", ["a", "b"], fragile)
    absent = Study("absent", "none", ["a"], fragile, needs=["nowhere"])
    monkeypatch.setattr(findings, "studies", lambda: {"letters": study, "absent": absent})
    monkeypatch.setenv("EDUMARKETS_WORKERS", "1")
    (tmp_path / "letters.csv").write_text("as stored")
    with pytest.raises(KeyboardInterrupt):
        findings.run_studies([], tmp_path, tmp_path)
    assert (tmp_path / "letters.csv").read_text() == "as stored"
    (tmp_path / "mended").touch()
    findings.run_studies([], tmp_path, tmp_path)
    assert (tmp_path / "log").read_text() == "abb"
    assert list(read_finding(tmp_path / "letters.csv")["estimate"]) == [97, 98]
    with pytest.raises(InputError, match="needs 'nowhere'"):
        findings.run_studies(["absent"], tmp_path, tmp_path)
