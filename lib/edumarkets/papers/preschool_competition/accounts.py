"""Policies' costs and effects, measured against the baseline: Tables 7 and 8, and the short run."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from edumarkets.papers.preschool_competition import families, policies
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.families import STARS, Tables
from edumarkets.papers.preschool_competition.model import StaticFit
from edumarkets.papers.preschool_competition.policies import BANDS, BASELINE, Paths, Policy
from edumarkets.papers.published import published

Measure = Callable[[pd.Series, pd.Series], dict[str, float]]


def enrolled(
    totals: pd.Series, bands: Sequence[str] = BANDS, stars: Sequence[str] = STARS
) -> float:
    return sum(totals[f"{band} in {star}"] for band in bands for star in stars)


def effectiveness(new: pd.Series, base: pd.Series) -> dict[str, float]:
    """A row of Table 7. A cost for each extra child or centre needs there to be extra ones."""
    change = new - base
    parts = {"Add-ons ($m)": "add-ons", "Subsidies ($m)": "subsidies", "Grants ($m)": "grants"}
    spent = {label: change.get(name, 0.0) / 1e6 for label, name in parts.items()}
    cost, children, high = sum(spent.values()), enrolled(change), enrolled(change, stars=STARS[2:])
    gains = {
        "$ a child": children,
        "$ a child in high quality": high,
        "$ a centre": change[STARS].sum(),
    }
    each = {label: 1e6 * cost / gain if gain > 0 else np.nan for label, gain in gains.items()}
    return {
        "Cost ($m)": cost,
        **spent,
        "Extra children": children,
        "Extra in high quality": high,
        **each,
    }


def by_income(new: pd.Series, base: pd.Series) -> dict[str, float]:
    """A row of Table 8: proportional changes."""
    row = {}
    for band in BANDS:
        row[f"Surplus: {band}"] = new[f"surplus {band}"] / base[f"surplus {band}"] - 1
        row[f"Enrolment: {band}"] = enrolled(new, [band]) / enrolled(base, [band]) - 1
    return row


def _over_runs(
    paths: Mapping[str, Paths], measure: Measure, years: slice
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A measure of the mean run, and its simulation error by the jackknife."""
    runs = {
        name: path.totals.loc[(slice(None), years), :].groupby("run").mean()
        for name, path in paths.items()
    }
    base, values, errors = runs.pop(BASELINE), {}, {}
    for name, new in runs.items():
        values[name] = measure(new.mean(), base.mean())
        without = pd.DataFrame(
            [measure(new.drop(run).mean(), base.drop(run).mean()) for run in new.index]
        )
        errors[name] = without.std(ddof=0, skipna=False) * np.sqrt(len(new) - 1)
    return pd.DataFrame(values).T, pd.DataFrame(errors).T


def report_year(paths: Mapping[str, Paths]) -> int:
    """The paper's paths end in 2017, and its tables in 2016."""
    years = paths[BASELINE].totals.index.get_level_values("year")
    return int(max(years.max() - 1, years.min()))


def table_7(paths: Mapping[str, Paths]) -> tuple[pd.DataFrame, pd.DataFrame]:
    return _over_runs(paths, effectiveness, slice(None, report_year(paths)))


def table_8(paths: Mapping[str, Paths]) -> tuple[pd.DataFrame, pd.DataFrame]:
    return _over_runs(paths, by_income, slice(report_year(paths), report_year(paths)))


def ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Table 7 over its first row, and ranks by cost, which depend less on the markets chosen."""
    relative = table[["Cost ($m)", "Extra children", "Extra in high quality"]]
    relative = (relative / relative.iloc[0]).rename(
        columns=lambda name: name.removesuffix(" ($m)") + " ÷ PA"
    )
    ranks = table[["$ a child", "$ a child in high quality", "$ a centre"]].rank(na_option="bottom")
    return relative.join(ranks.add_prefix("Rank: "))


def ratios_beside_paper(table: pd.DataFrame) -> pd.DataFrame:
    both = {"ours": ratios(table), "paper": ratios(published(CHAPTER, "table-7"))}
    return pd.concat(both, names=["", "policy"]).swaplevel().loc[table.index]


def _at_once(new: pd.Series, base: pd.Series) -> dict[str, float]:
    row = effectiveness(new, base)
    shown = {
        name: row[name]
        for name in ("Cost ($m)", "Extra children", "Extra in high quality", "$ a child")
    }
    shown["Mean price change ($)"] = (new["list prices"] - base["list prices"]) / base[STARS].sum()
    return shown | {
        f"Surplus, {band} ($m)": (new - base)[f"surplus {band}"] / 1e6 for band in BANDS
    }


def short_run(
    tables: Tables, static: StaticFit, markets: Sequence[str], options: Mapping[str, Policy]
) -> pd.DataFrame:
    """Each policy against the baseline, with centres fixed. A grant does nothing so soon."""
    return against(_with_centres_fixed(tables, static, markets, options), BASELINE)


def _with_centres_fixed(
    tables: Tables, static: StaticFit, markets: Sequence[str], options: Mapping[str, Policy]
) -> pd.DataFrame:
    rows = {
        name: policies.short_run(tables, static, markets, [policy.subsidy]).iloc[0]
        for name, policy in options.items()
        if not policy.grant
    }
    return pd.DataFrame(rows).T


def spillovers(
    tables: Tables,
    static: StaticFit,
    markets: Sequence[str],
    options: Mapping[str, Policy],
    paths: Mapping[str, Paths],
) -> pd.DataFrame:
    """Percentage changes in high incomes' surplus, before and after centres enter and leave."""
    year, fixed = report_year(paths), _with_centres_fixed(tables, static, markets, options)
    later = pd.DataFrame({n: p.totals.xs(year, level="year").mean() for n, p in paths.items()}).T
    levels = {
        "Surplus, centres fixed": fixed["surplus high"],
        "Number of centres": later[STARS].sum(axis=1),
        "Surplus, long run": later["surplus high"],
    }
    table = pd.DataFrame(levels, index=later.index)
    table = table.drop(BASELINE) / table.loc[BASELINE] - 1
    return 100 * table.assign(**{"The paper's": published(CHAPTER, "table-8")["Surplus: high"]})


def against(totals: pd.DataFrame, base: object) -> pd.DataFrame:
    """The changes from the row ``base`` of some `policies.totals`, with centres fixed."""
    rows = {name: _at_once(row, totals.loc[base]) for name, row in totals.drop(base).iterrows()}
    return pd.DataFrame(rows).T


def policy_grid(tables: Tables, static: StaticFit, markets: Sequence[str]) -> pd.DataFrame:
    """The short run over eligibility, co-payments and add-ons, for the explorer."""
    rules = families.subsidy(tables)
    rates = rules.rates(tables["panel"]["year"].max())
    points = [(e, c, m) for e in (2, 4) for c in (0.0, 0.035, 0.07, 0.14) for m in (0, 1, 3)]
    changed = [
        rules.change(eligibility=e, copay_share=c, add_ons=tuple((m * rates).tolist()))
        for e, c, m in points
    ]
    totals = policies.short_run(tables, static, markets, changed)
    return pd.DataFrame(
        {
            "Eligibility (poverty lines)": eligibility,
            "Add-ons (times the latest rate)": multiple,
            "Co-payment (% of income)": round(100 * copay, 1),
            "Income": band,
            "Children enrolled (%)": 100 * enrolled(row, [band]) / row[f"children {band}"],
        }
        for (eligibility, copay, multiple), (_, row) in zip(points, totals.iterrows(), strict=True)
        for band in BANDS
    )
