"""The same applications under other mechanisms, and without the reserves. Counts only."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.matching.outcome import Outcome
from edumarkets.matching.terms import RESERVES, TOGETHER, Terms, not_honoured
from edumarkets.tools.assign.admissions import Admissions

MOST_PAIRS = 2_000_000  # Past this, the comparison lets each room rank only its applicants.


def without(terms: Terms, rules: list[str]) -> Terms:
    if TOGETHER in rules:
        terms = replace(terms, household=np.full_like(terms.household, -1))
    return replace(terms, reserves=0 * terms.reserves) if RESERVES in rules else terms


def counts(admissions: Admissions, outcome: Outcome) -> dict[str, int]:
    audit, placed = outcome.audit, outcome.place >= 0
    household = admissions.terms.household
    site = pd.Series(np.append(outcome.terms.site, -1)[outcome.place])[household >= 0]
    sites = site.groupby(household[household >= 0]).agg(["min", "max"])
    return {
        "placed": int(placed.sum()),
        "first choice": int((outcome.rank == 1).sum()),
        "no place": int((~placed).sum()),
        "with envy": int(audit.families(audit.envious).sum()),
        "households at one nursery": int(
            ((sites["min"] == sites["max"]) & (sites["min"] >= 0)).sum()
        ),
    }


def compare(admissions: Admissions, chosen: Outcome) -> pd.DataFrame:
    """A row for each mechanism. Where some cannot honour a rule, all are also run without it."""
    market, terms = admissions.market, admissions.terms
    whole = len(market.needs) * len(market.seats) <= MOST_PAIRS
    dropped = [rule for rule in terms.in_force if rule in (TOGETHER, RESERVES)]
    rows = []
    if dropped:
        rows.append({"mechanism": chosen.mechanism, "without": "", **counts(admissions, chosen)})
    for mechanism in MECHANISMS:
        row: dict[str, object] = {"mechanism": mechanism, "without": " and ".join(dropped)}
        if refused := not_honoured(mechanism, market, without(terms, dropped)):
            rows.append(row | {"refuses": " or ".join(refused)})
        elif mechanism == chosen.mechanism and not dropped:
            rows.append({**row, **counts(admissions, chosen)})
        else:
            outcome = admissions.run(mechanism, without(terms, dropped), whole)
            rows.append({**row, **counts(admissions, outcome)})
    table = pd.DataFrame(rows)
    table.attrs["applicants_only"] = not whole or admissions.office.criteria.by_choice
    return table


def cost_of_reserves(admissions: Admissions, chosen: Outcome) -> pd.DataFrame:
    """By group: who gains and who loses, against the same round with no seat reserved."""
    if RESERVES not in admissions.terms.in_force:
        return pd.DataFrame()
    plain = admissions.run(chosen.mechanism, without(admissions.terms, [RESERVES]))
    now, before = (np.append(o.terms.rank, np.inf)[o.audit.granted] for o in (chosen, plain))
    facts = {
        "children": True,
        "placed without": plain.place >= 0,
        "placed with": chosen.place >= 0,
        "first choice without": plain.rank == 1,
        "first choice with": chosen.rank == 1,
        "better off": now < before,
        "worse off": now > before,
    }
    names = np.array([*admissions.office.reserves, "everyone else"])[admissions.terms.group]
    table = pd.DataFrame(facts).groupby(names).sum()
    return table.reindex([*admissions.office.reserves, "everyone else"], fill_value=0)
