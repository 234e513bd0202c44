"""Preferences from ranked lists that some choosers wrote strategically."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from edumarkets.choice.individual.long import Long, read_long
from edumarkets.choice.strategic.estimation import ListFit, Specification, fit_lists
from edumarkets.choice.strategic.frames import TYPE, Hidden, Reader, ranked_lists, visible
from edumarkets.choice.strategic.likelihood import COST, SHARE_B, STRATEGIC
from edumarkets.choice.strategic.lists import PRICE, TIMES, TYPE_B, Lists, split_term
from edumarkets.choice.strategic.values import STOP
from edumarkets.errors import DataWarning, InputError, in_range, listed, one_of, public
from edumarkets.inference.columns import binary
from edumarkets.inference.formulas import as_terms, quote, split, variables
from edumarkets.inference.results import Estimates
from edumarkets.numerics.parallel import parallel_map


@dataclass(kw_only=True, repr=False)
class StrategicResults(Estimates):
    """Tastes in units of the logit shock, the ``cost of ranking``, and who is strategic.

    Attributes
    ----------
    effects
        Each alternative's effect, against leaving the list short. One that nobody lists is -inf.
    classes
        For each chooser, the chance of being ``strategic`` and of ``type_b``, given its list.
    groups
        With ``group=``, each group's own results. ``params`` then has the group as a first level.
    mixture
        The fit on arrays, from which a bootstrap can start.
    """

    effects: pd.Series
    classes: pd.DataFrame
    groups: dict[Any, "StrategicResults"] = field(default_factory=dict)
    mixture: ListFit | None = None


@public
def strategic_logit(
    data: pd.DataFrame,
    formula: str,
    chooser: str,
    alternative: str,
    *,
    chance: str | Sequence[str] | None,
    strategic: str | Sequence[str] = "1",
    longest: int | None = None,
    stopped: str | None = None,
    group: str | None = None,
    hidden: pd.DataFrame | None = None,
    type_b: str = "more",
) -> StrategicResults:
    """A mixture of naive choosers, who rank by liking, and strategic ones, who weigh their chances.

    This is De Groote and Rho's model. At each rank a chooser lists one more alternative or stops,
    with fresh logit shocks. To a strategic one, listing is worth its chance times its utility,
    plus the value of the next rank if refused. Chances are taken as known and independent, and
    every alternative has a fixed effect. Errors come from the observed likelihood.

    Parameters
    ----------
    data, chooser, alternative
        One row for each chooser and alternative open to it, and the columns of their ids.
    formula
        ``"rank ~ miles + miles:poor"``, with unlisted rows missing. A factor ``type_b``, as in
        ``miles:type_b``, adds a second, unobserved type of chooser.
    chance
        The column with each row's chance of admission, or one column for each rank, of which the
        last stands for all later ranks. None takes every chooser to be naive.
    strategic
        Terms in the chooser's traits, or ``type_b``, that predict who is strategic.
    longest
        The most alternatives that a list may hold; by default the longest seen.
    stopped
        A 0/1 column that says whose list ended by choice. By default every list does that is
        shorter than it could be.
    group
        A column of groups, each of which is fitted apart.
    hidden
        A trait known only by its chances, such as a fee: a table of the chooser, each value that
        the trait may have, and its ``probability``. The formula may multiply a term by it.
    type_b
        Whether type B likes its first term ``"more"`` or ``"less"`` than type A, which names them.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> lists = pd.DataFrame({"family": np.arange(2000) // 4, "school": list("abcd") * 500})
    >>> lists["miles"], lists["odds"] = rng.uniform(0, 3, 2000), rng.uniform(size=2000)
    >>> liking = 2 - lists["miles"] + rng.gumbel(size=2000)
    >>> rank = liking.groupby(lists["family"]).rank(ascending=False)
    >>> lists["rank"] = rank.where((rank == 1) | (liking > 1))
    >>> fit = strategic_logit(lists, "rank ~ miles", "family", "school", chance="odds")
    >>> bool(fit.params["miles"] < -0.8), bool(fit.classes["strategic"].mean() < 0.2)
    (True, True)
    """
    one_of("type_b", type_b, ("more", "less"))
    in_range("longest", 1 if longest is None else longest, 1, whole=True)
    (left, terms), who = split(formula), as_terms(strategic, "strategic")
    chances = [] if chance is None else [chance] if isinstance(chance, str) else list(chance)
    secret = None if hidden is None else Hidden.read(hidden, chooser)
    unseen = {TYPE: TYPE_B} | ({secret.name: PRICE} if secret else {})
    named = {"chooser": chooser, "alternative": alternative, "stopped": stopped, "group": group}
    named |= {f"chance {rank + 1}": name for rank, name in enumerate(chances)}
    seen = f"{quote(left)} ~ {visible(terms, list(unseen))} + {visible(who, [TYPE])}"
    long = read_long(data, seen, named, blank="unranked")
    if TYPE in variables(who) and TYPE not in variables(terms):
        raise InputError(f"strategic names {TYPE}, but no term of the formula has a second type.")

    def fit(rows: np.ndarray) -> StrategicResults:
        own = Long.of(long.rows.take(rows), long.outcome[rows], chooser, alternative)
        ends = (
            None
            if stopped is None
            else own.by_chooser(binary(own.rows.data, stopped), stopped) == 1
        )
        ranked, horizon = ranked_lists(own, ends, longest)
        reader = Reader(own, unseen)
        names = reader.terms(terms)
        traits = reader.chooser_traits(who) if chances else {}
        lists = reader.lists(ranked, chances, secret, horizon)
        _require_identified(lists, bool(chances))
        mixing = list(traits.values()) if chances else None
        found = fit_lists(lists, Specification(list(names.values()), mixing, _label(names, type_b)))
        return _results(
            found, own, names, traits, np.isin(np.arange(len(own.alternatives)), ranked)
        )

    lists_something = (np.bincount(long.chooser, long.outcome) > 0)[long.chooser]
    if not lists_something.any():
        raise InputError("Nobody lists anything.")
    if group is None:
        result = fit(lists_something)
    else:
        codes, labels = long.rows.ids(group)
        long.by_chooser(codes, group)
        members = {label: lists_something & (codes == code) for code, label in enumerate(labels)}
        members = {label: rows for label, rows in members.items() if rows.any()}
        result = _stacked(
            dict(zip(members, parallel_map(fit, members.values(), local=True), strict=True))
        )
    if silent := len(long.choosers) - result.nobs:
        result.notes["Choosers with no list, left out"] = f"{silent:,}"
    return result


def _require_identified(lists: Lists, strategic: bool) -> None:
    if not (lists.ranked == STOP).any() and lists.horizon > 1:
        warnings.warn(
            "No list ends by choice, so the level of the effects and the cost of ranking are not "
            "identified, and nor is strategy, which rests on them. If lists could have been "
            "longer, say so with longest=.",
            DataWarning,
            stacklevel=5,
        )
    chooser, option = np.nonzero(lists.available)
    if strategic and np.ptp(lists.chance[chooser, 0, option]) == 0:
        raise InputError(
            "The chance of admission is the same in every row, so strategic choosers cannot be "
            "told from naive ones. Pass chance=None to fit naive lists."
        )


def _label(names: dict[str, str], type_b: str) -> tuple[str, int] | None:
    """The term and sign that tell the types apart."""
    typed = [name for name in names.values() if split_term(name)[1] == TYPE_B]
    if not typed:
        return None
    anchored = [name for name in typed if split_term(name)[0] in names.values()]
    if not anchored:
        raise InputError(
            f"A term in {TYPE} needs its plain form too, as in 'miles + miles:{TYPE}'."
        )
    return anchored[0], 1 if type_b == "more" else -1


def _results(
    found: ListFit, long: Long, terms: dict[str, str], traits: dict[str, str], ever: np.ndarray
) -> StrategicResults:
    names = {own: shown for shown, own in terms.items()}
    names |= {name: name for name in (COST, SHARE_B) if name in found.params}
    names |= {STRATEGIC: f"{STRATEGIC}: Intercept"} if STRATEGIC in found.params else {}
    names |= {STRATEGIC + TIMES + own: f"{STRATEGIC}: {shown}" for shown, own in traits.items()}
    if not ever.all():
        never = long.alternatives[~ever]
        message = f"{len(never):,} of {never.name!r} are on no list, so their effects are -inf"
        warnings.warn(f"{message}: {listed(never)}.", DataWarning, stacklevel=5)
    effects = np.where(ever, found.everything[: len(ever)], -np.inf)
    classes = pd.DataFrame(found.classes, long.choosers, [STRATEGIC, TYPE])
    share = {"Share strategic": f"{classes[STRATEGIC].mean():.3f}"}
    return StrategicResults(
        title=found.title,
        params=found.params[list(names)].rename(names),
        cov=found.cov.loc[list(names), list(names)].to_numpy(),
        nobs=found.nobs,
        converged=found.converged,
        dropped=long.rows.dropped,
        notes={"Ranks": found.notes["Ranks"]} | share,
        effects=pd.Series(effects, long.alternatives, name="effect"),
        classes=classes,
        mixture=found,
    )


def _stacked(groups: dict[Any, StrategicResults]) -> StrategicResults:
    fits = list(groups.values())
    return StrategicResults(
        title=fits[0].title,
        params=pd.concat({name: fit.params for name, fit in groups.items()}),
        cov=linalg.block_diag(*(fit.cov for fit in fits)),
        nobs=sum(fit.nobs for fit in fits),
        converged=all(fit.converged for fit in fits),
        dropped=fits[0].dropped,
        notes={
            f"{note} ({name})": v for name, fit in groups.items() for note, v in fit.notes.items()
        },
        effects=pd.concat({name: fit.effects for name, fit in groups.items()}),
        classes=pd.concat([fit.classes for fit in fits]),
        groups=groups,
    )
