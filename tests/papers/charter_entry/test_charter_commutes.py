import json
import re

import numpy as np
import pandas as pd
import pytest

from edumarkets.errors import DataWarning, InputError
from edumarkets.papers.charter_entry import distances, tool
from edumarkets.papers.charter_entry.exhibits import real
from edumarkets.paths import book_root
from edumarkets.report.findings import finding
from edumarkets.spatial.distance import great_circle


def test_the_page_states_what_the_real_files_give(shared):
    folder = shared("real/dc")
    names = ["students_by_cluster_and_school.csv", "school_chooser_schools.json"]
    names += ["neighborhood-clusters.geojson", "CenPop2010_Mean_BG11.txt"]
    with pytest.warns(DataWarning, match="home is unknown"):
        cells = tool.read(*(str(folder / name) for name in names)).cells
    said, fit = (
        real.numbers(finding(distances.DC.name), finding(distances.SF.name)),
        tool.estimate(cells),
    )
    for sector in ("Public", "Charter"):
        assert said[f"{sector.lower()}_road"] == f"{-fit.params[sector]:.2f}"
    assert (said["public_straight"], said["charter_straight"]) == ("1.09", "0.64")
    assert (said["suppressed"], said["pairs"]) == (fit.notes["Suppressed cells"], f"{fit.nobs:,}")


def test_the_pages_recipe_rebuilds_the_real_counts(shared, tmp_path, monkeypatch):
    folder, name = shared("real/dc"), "students_by_cluster_and_school.csv"
    page = (book_root() / "chapters/charter_entry/real_data.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "school_chooser_schools.json").symlink_to(folder / "school_chooser_schools.json")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    made, given = (sorted(pd.read_csv(f / name).to_numpy().tolist()) for f in (tmp_path, folder))
    assert made == given


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(0)
    homes = pd.DataFrame(38.9 + rng.uniform(0, 0.1, (20, 2)), columns=["lat", "lon"])
    schools = pd.DataFrame(38.9 + rng.uniform(0, 0.1, (400, 2)), columns=["latitude", "longitude"])
    miles = 1.25 * great_circle(homes[["lat"]], homes[["lon"]], *schools.to_numpy().T)
    charter = np.arange(400) % 2
    counts = pd.DataFrame(rng.poisson(150 * np.exp(np.where(charter, -0.4, -1.0) * miles))).stack()
    counts = counts[counts > 0].mask(counts < 10, -1).rename_axis(["cluster", "school_code"])
    counts = counts.rename("count").reset_index().eval("cluster = cluster + 1")
    counts.sample(frac=1, random_state=0).to_csv(tmp_path / "counts.csv", index=False)
    schools["code"], schools["charter"] = (
        schools.index.map("{:04d}".format),
        np.where(charter, "Yes", "No"),
    )
    schools.to_csv(tmp_path / "schools.csv", index=False)
    homes.assign(cluster=homes.index + 1).to_csv(tmp_path / "clusters.csv", index=False)
    square = 0.002 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    features = [
        {
            "properties": {"NAME": f"Cluster {n + 1}"},
            "geometry": {"type": "Polygon", "coordinates": [(square + centre).tolist()]},
        }
        for n, centre in enumerate(homes[["lon", "lat"]].to_numpy())
    ]
    (tmp_path / "clusters.geojson").write_text(json.dumps({"features": features}))
    return [str(tmp_path / f"{name}.csv") for name in ("counts", "schools", "clusters")]


def test_planted_costs_are_recovered_from_centres_or_outlines(files):
    fit = tool.estimate(tool.read(*files).cells)
    np.testing.assert_allclose(fit.params, [-1.0, -0.4], atol=0.02)
    outlined = tool.read(*files[:2], files[2].replace(".csv", ".geojson"))
    np.testing.assert_allclose(tool.estimate(outlined.cells).params, fit.params, atol=1e-3)
    straight = tool.estimate(tool.read(*files, road=1.0).cells)
    np.testing.assert_allclose(straight.params, 1.25 * fit.params, rtol=1e-6)


def test_faulty_files_are_named(files):
    with pytest.raises(InputError, match="Missing: 'clusters'"):
        tool.read(*files[:2], "")
    counts = pd.read_csv(files[0])
    counts.replace({"cluster": {3: 77}}).to_csv(files[0], index=False)
    with pytest.raises(InputError, match=r"counts.csv, column 'cluster', row \d+: '77'"):
        tool.read(*files)
    counts.replace({"count": {-1: 12}}).to_csv(files[0], index=False)
    pd.read_csv(files[1]).assign(charter="No").to_csv(files[1], index=False)
    with pytest.raises(InputError, match="both public and charter"):
        tool.read(*files)
