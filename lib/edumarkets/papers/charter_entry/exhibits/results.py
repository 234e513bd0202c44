"""The tables of estimates and counterfactuals, labelled as the published files are."""

import numpy as np
import pandas as pd

from edumarkets.markets.sorting.entry import move_chances
from edumarkets.papers.charter_entry import comparisons
from edumarkets.papers.charter_entry.city import City, entry_group
from edumarkets.papers.charter_entry.comparisons import POORER, places
from edumarkets.papers.charter_entry.exhibits.descriptives import frame
from edumarkets.papers.charter_entry.model import Demand, project
from edumarkets.papers.charter_entry.policies import Outcome, entrants, money
from edumarkets.papers.charter_entry.proficiency import Proficiency
from edumarkets.papers.charter_entry.schema import ENTRY_GROUPS, REGIONS, STAGES
from edumarkets.papers.charter_entry.supply import Supply

Outcomes = dict[str, Outcome]
KINDS = [
    f"{means} {race}" for means in ("Poor", "Non-poor") for race in ("Black", "Hispanic", "white")
]


def table_9(demand: Demand) -> pd.DataFrame:
    campuses = demand.city.campuses
    return comparisons.means(
        comparisons.quality_cells(campuses), campuses["pupils"], demand.quality
    )


def quality_errors(demand: Demand) -> pd.Series:
    """The standard errors of Table 9's cells, each of which is a weighted sum of campus effects."""
    campuses = demand.city.campuses
    weights = comparisons.weights(comparisons.quality_cells(campuses), campuses["pupils"])
    traits = campuses[list(demand.spec.fixed_traits)].to_numpy()
    sums = weights.to_numpy() @ (np.eye(len(traits)) - traits @ np.linalg.pinv(traits))
    errors = {}
    for (row, sector), own in zip(weights.index, sums, strict=True):
        # The coefficient on this one trait is that sum.
        trait = pd.DataFrame({"cell": own / (own @ own)}, campuses.index)
        errors[f"{row}, {sector}"] = project(demand.city, demand.gmm, demand.cov, trait).std_errors[
            "cell"
        ]
    return pd.Series(errors)


def table_13(city: City, fit: Proficiency) -> pd.DataFrame:
    cells = comparisons.productivity_cells(city.campuses)
    return comparisons.means(cells, city.campuses["pupils"], fit.fixed.unexplained)


def table_b5(supply: Supply) -> pd.DataFrame:
    rows, core = supply.entries, supply.entries["focus"] == "core"
    groups = {"All": core | ~core}
    groups |= {name.title(): entry_group(rows["level"]) == name for name in ENTRY_GROUPS}
    groups |= {"Core": core, "Other focus": ~core}
    groups |= {name.title(): rows["region"] == name for name in REGIONS}
    sums = {
        name: rows.loc[own, ["entered", "chance"]].sum().tolist() for name, own in groups.items()
    }
    return frame(sums, ["Observed", "Predicted"])


def moves(demand: Demand, supply: Supply) -> pd.DataFrame:
    """Each move that a charter could have made: its miles, its chance, and whether it was made."""
    miles = demand.spec.miles(demand.city.sites, demand.city.sites)
    origin, to = supply.spells.loc[~supply.spells["closed"], ["origin", "destination"]].to_numpy().T
    chances = move_chances(miles, origin, *supply.likelihood.params[["move", "move_distance"]])
    sites = np.eye(len(miles))
    columns = {"miles": miles[origin], "Observed": sites[to], "Predicted": chances}
    return pd.DataFrame({name: values[sites[origin] == 0] for name, values in columns.items()})


def _equilibrium(outcome: Outcome) -> dict[str, float]:
    schools, count = outcome.schools, entrants(outcome)
    new, pupils, sector = schools["new"], schools["pupils"], schools["sector"]
    rows = {"Entrants": count}
    for region in REGIONS:
        there = schools.loc[new & (schools["region"] == region), "there"].sum()
        rows[f"Entrants in the {region.title()} (share)"] = there / count if count else np.nan
    for name in ("public", "private"):
        rows[f"{name.title()} closings"] = schools.loc[sector == name, "shut"].sum()
    rows["Charter closings"] = schools["closing"].sum()
    groups = {
        "public schools": sector == "public",
        "charters": sector == "charter",
        "incumbent charters": (sector == "charter") & ~new,
        "new charters": new,
        "private schools": sector == "private",
        "Catholic schools": schools["type"] == "catholic",
    }
    rows |= {f"Share in {name}": pupils[own].sum() / pupils.sum() for name, own in groups.items()}
    return rows | {"Share not enrolled": 1 - pupils.sum() / outcome.children["children"].sum()}


def table_14(outcomes: Outcomes) -> pd.DataFrame:
    return pd.DataFrame({name: _equilibrium(outcome) for name, outcome in outcomes.items()})


def by_group(outcomes: Outcomes, column: str, scale: float = 1.0) -> pd.DataFrame:
    """Children's mean ``column`` in the baseline, and its change under each other policy."""
    parts, base = [], outcomes["Baseline"].children[column]
    for name, outcome in outcomes.items():
        children = outcome.children
        values = scale * (children[column] - base * (name != "Baseline"))
        weights, keys = children["children"] * values.notna(), [children["stage"], children["kind"]]
        means = ((values * weights).groupby(keys).sum() / weights.groupby(keys).sum()).unstack()
        means = means.reindex(index=STAGES, columns=range(len(KINDS))).set_axis(KINDS, axis=1)
        parts.append(means.rename(str.title).add_prefix(f"{name}: ", axis=0))
    return pd.concat(parts)


def proficiency_index(outcomes: Outcomes) -> pd.DataFrame:
    """Tables 15 and B7."""
    children = outcomes["Baseline"].children
    counts = np.bincount(children["kind"], children["children"], len(KINDS))
    shares = frame({"Children (%): All": 100 * counts / counts.sum()}, KINDS)
    return pd.concat([shares, by_group(outcomes, "index")])


def first_two(outcomes: Outcomes) -> Outcomes:
    return {name: outcomes[name] for name in ("Baseline", "No charters")}


def table_17(outcomes: Outcomes, scale: float) -> pd.DataFrame:
    totals = frame({name: money(outcome, scale) for name, outcome in outcomes.items()})
    totals.iloc[1:] -= totals.loc["Baseline"]
    each = totals / outcomes["Baseline"].children["children"].sum()
    names = ["Benefit per child", "Cost I per child", "Cost II per child"]
    return totals.join(each.set_axis(names, axis=1))


def net_gains(outcomes: Outcomes, scale: float) -> pd.DataFrame:
    """Benefits less costs I, in $1,000, with the error that comes from simulating few rounds."""
    base, rows = outcomes["Baseline"], {}
    for name, totals in table_17(outcomes, scale).iloc[1:].iterrows():
        outcome, net = outcomes[str(name)], totals["Benefits"] - totals["Costs I"]
        schools = outcome.schools["there"].sum() - base.schools["there"].sum()
        error = scale * np.std(outcome.totals - base.totals) / np.sqrt(len(base.totals))
        each = net / abs(schools) if abs(schools) > 0.05 else np.nan
        rows[name] = [schools, net / 1000, each / 1000, error / 1000]
    columns = [
        "Change in schools",
        "Net gain",
        "Net gain per school",
        "Simulation error in benefits",
    ]
    return frame(rows, columns)


def table_b6(outcomes: Outcomes) -> pd.DataFrame:
    columns = {}
    for policy in ("Baseline", "No charters", "Close public"):
        schools, means = outcomes[policy].schools, {}
        sector, where, upper = schools["sector"], places(schools), schools["upper"] == 1
        groups = {
            "Public": sector == "public",
            "Charter incumbents": (sector == "charter") & ~schools["new"],
            "Charter entrants": schools["new"],
            "Private": sector == "private",
        }
        measures = {
            "Proficiency in lower schools": ("rate", ~upper),
            "Proficiency in upper schools": ("rate", upper),
            "Quality": ("quality", where["Overall"]),
            "Productivity": ("productivity", where["Overall"]),
        }
        areas = {"all wards": "Overall", "outside Ward 3": POORER[0], "Southeast": POORER[1]}
        for measure, (column, level) in measures.items():
            for area, key in areas.items():
                for group, members in groups.items():
                    own = schools[level & where[key] & members & schools[column].notna()]
                    if own["pupils"].sum() > 0:
                        means[f"{measure}, {area}: {group}"] = (
                            own[column].sum() / own["pupils"].sum()
                        )
        columns[policy] = pd.Series(means)
    return pd.DataFrame(columns).reindex(columns["Baseline"].index)


def claims(outcomes: Outcomes, scale: float) -> pd.DataFrame:
    """For released notebooks. The chapter's `claims` module has the full list."""
    gains, children = net_gains(outcomes, scale), outcomes["Baseline"].children
    net, each = gains["Net gain"], gains["Net gain per school"]
    loss = scale * (children["utility"] - outcomes["No charters"].children["utility"])

    def against_the_rest(own: pd.Series) -> list[float]:
        parts = [(loss[rows], children.loc[rows, "children"]) for rows in (own, ~own)]
        return [
            values @ weights / weights.sum() if len(values) else np.nan for values, weights in parts
        ]

    rows = {
        "Charters are worth more than they cost (net gain, $1,000, against 0)": [
            -net["No charters"],
            0,
        ],
        "Poor Black children gain more than the rest do on average ($)": against_the_rest(
            children["kind"] == 0
        ),
        "So do middle-school children": against_the_rest(children["stage"] == "middle"),
        "More applicants beat approving all (net gain, $1,000)": net[
            ["More applicants", "Approve all"]
        ].tolist(),
        "They do so for each entrant too": each[["More applicants", "Approve all"]].tolist(),
        "More funding costs more than it gives (net loss, $1,000)": [-net["More funding"], 0],
        "So does closing public schools": [-net["Close public"], 0],
        "A charter is missed more than such a school (net loss for each)": (
            -each[["No charters", "Close public"]]
        ).tolist(),
    }
    table = frame(rows, ["This", "Against"])
    return table.assign(Holds=table["This"] > table["Against"]).rename_axis("The paper finds that")
