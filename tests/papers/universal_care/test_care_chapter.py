import pandas as pd
from click.testing import CliRunner

from edumarkets.papers import universal_care as paper
from edumarkets.papers.universal_care import bounds, model, policies
from edumarkets.papers.universal_care.exhibits import tables
from edumarkets.runner.cli import main


def test_the_real_data_notebook_gives_the_published_effect_on_the_treated(shared, tmp_path):
    values = {"file": shared("reference/mte_angrist_evans/data.csv.gz"), "outcome": "worked"}
    values |= {"treatment": "morekids", "instruments": "samesex", "covariates": "yob"}
    values |= {"link": "logit", "draws": 9}
    flags = [str(word) for pair in values.items() for word in ("-p", *pair)]
    done = CliRunner().invoke(main, ["run", "universal_care/real_data", *flags, "--out", tmp_path])
    assert done.exit_code == 0, done.output
    effects = pd.read_csv(tmp_path / "results/universal_care/effects.csv", index_col=0)
    assert round(effects.at["tt", "estimate"], 4) == -0.0862
    page = (tmp_path / "html/chapters/universal_care/real_data.html").read_text(encoding="utf-8")
    assert ">−0.0862</span>" in page and "209,133" in page


def test_a_line_is_identified_and_a_free_curve_only_bounded():
    children = model.main_sample(paper.load("small"))
    found = bounds.by_curve(bounds.net_of_covariates(children, model.Specification()), 0.1)
    line, free = (found.xs(name, level="curves") for name in ("A line", bounds.FREE))
    assert (line["lower"] == line["upper"]).all() and (free["lower"] < free["upper"]).all()
    treated, untreated, difference = line["lower"].iloc[:3]
    assert abs(untreated - treated - difference) < 1e-9


def test_a_larger_policy_moves_more_children():
    children, spec = model.main_sample(paper.load("small")), model.Specification(draws=5)
    small, large = (
        policies.four_policies(children, spec, *p)["after"] for p in [(0.8, 0.1), (0.9, 0.4)]
    )
    assert (
        round(small.iloc[0], 6) == 0.8 and (large >= small).all() and large.iloc[3] > small.iloc[3]
    )


def test_the_rows_of_table_1_have_one_order():
    rows = [row for row in tables.sample_means(paper.load("small")).index if "Mother has" in row]
    assert rows == [
        f"Mother has {schooling}: {group}"
        for group in ("majority", "turkish", "soviet")
        for schooling in ("no further education", "a degree")
    ]
