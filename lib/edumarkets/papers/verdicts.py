"""Whether each of a paper's conclusions holds, from the stored seeds and varied inputs."""

import pandas as pd

from edumarkets.papers.published import published
from edumarkets.papers.studies import AS_ASSUMED, CHECK, CLAIMS, SENSITIVITY
from edumarkets.report.captions import words
from edumarkets.report.findings import PART, finding
from edumarkets.report.page import Page
from edumarkets.report.sources import SYNTHETIC

ROBUST, FRAGILE, NOT_REPRODUCED = "robust", "fragile", "not reproduced"
DETECTED, UNDERPOWERED = "detected", "underpowered"
# The shares of seeds that a verdict needs. The second is the usual standard of power.
ROBUST_SHARE, POWER = 0.9, 0.8
NAMED_INPUTS = 3


def seeds(chapter: str) -> pd.DataFrame:
    """A row for each claim and a column for each seed."""
    rows = finding(f"{CLAIMS}/{chapter}").query(f"{PART} != @CHECK")
    return rows.pivot(index="claim", columns=PART, values="estimate")


def variations(chapter: str) -> pd.DataFrame:
    """Each claim's ``estimate`` at each end of each input, and its ``base`` as assumed."""
    rows = finding(f"{SENSITIVITY}/{chapter}")
    base = rows[rows[PART] == AS_ASSUMED].set_index("claim")["estimate"]
    varied = rows[~rows[PART].isin([CHECK, AS_ASSUMED])]
    return varied.assign(base=varied["claim"].map(base))


def verdicts(chapter: str) -> pd.DataFrame:
    """Every claim, with its median and range over the seeds, its verdict and what that hangs on."""
    claims = published(chapter, "claims")
    return judge(claims, seeds(chapter), variations(chapter), words(chapter).get("reasons", {}))


def judge(
    claims: pd.DataFrame, by_seed: pd.DataFrame, varied: pd.DataFrame, reasons: dict[str, str]
) -> pd.DataFrame:
    by_seed = by_seed.loc[claims.index]
    table = claims.assign(
        median=by_seed.median(axis=1),
        lowest=by_seed.min(axis=1),
        highest=by_seed.max(axis=1),
        holds=(by_seed > 0).sum(axis=1),
        seeds=by_seed.shape[1],
    )
    for name, claim in table.iterrows():
        own = varied[varied["claim"] == name]
        verdict = _verdict(claim, own)
        why = [reasons.get(str(name), ""), _hangs_on(claim, verdict, own)]
        table.loc[name, ["verdict", "why"]] = [verdict, " ".join(filter(None, why))]
    return table


def _verdict(claim: pd.Series, varied: pd.DataFrame) -> str:
    share = claim["holds"] / claim["seeds"]
    if not claim["median"] > 0:
        return NOT_REPRODUCED
    if claim["kind"] == "planted":
        return DETECTED if share >= POWER else UNDERPOWERED
    always = len(varied) and (varied[["estimate", "base"]] > 0).all(axis=None)
    return ROBUST if share >= ROBUST_SHARE and always else FRAGILE


def _hangs_on(claim: pd.Series, verdict: str, varied: pd.DataFrame) -> str:
    if claim["kind"] == "planted" or varied.empty:
        return ""
    if verdict == ROBUST:
        return f"It holds at both ends of all {varied['input'].nunique()} inputs."
    holds = verdict == FRAGILE
    turns, other = ("fails", "holds") if holds else ("holds", "fails")
    turned = varied[(varied["estimate"] > 0) != holds]
    if (varied["base"].iloc[0] > 0) != holds:
        count = f"{len(turned)} of {len(varied)}"
        return f"On the twin whose inputs are varied it {turns}, as it does under {count} changes."
    if turned.empty:
        sample = " It hangs on the sample." * holds
        return f"It {other} at both ends of every input.{sample}"
    # Nearest first: the share of the way to the input's end at which the measure crosses zero.
    way = turned["base"] / (turned["base"] - turned["estimate"])
    turned = turned.assign(way=way).sort_values("way")
    named = [_turning_point(row) for _, row in turned.head(NAMED_INPUTS).iterrows()]
    rest = f"; and under {len(turned) - len(named)} more changes" * (len(turned) > len(named))
    return f"It {turns} with: {'; '.join(named)}{rest}."


def _turning_point(row: pd.Series) -> str:
    if row["switch"]:
        return f"{row['input']}, {'on' if row['value'] else 'off'}"
    if pd.isna(row["way"]):
        return f"{row['input']} at {row['value']:g}, where it cannot be measured"
    point = row["assumed"] + row["way"] * (row["value"] - row["assumed"])
    side = "above" if row["value"] > row["assumed"] else "below"
    return f"{row['input']}, {side} about {float(f'{point:.3g}'):g} (assumed {row['assumed']:g})"


def answer(table: pd.DataFrame) -> str:
    """Our answer to a paper, in a few sentences."""
    kinds = dict(iter(table.groupby("kind")))
    planted, predicted = (kinds.get(kind, table.iloc[:0]) for kind in ("planted", "predicted"))
    counts = predicted["verdict"].value_counts()
    found = [
        f"{counts[name]} {name}" for name in (ROBUST, FRAGILE, NOT_REPRODUCED) if name in counts
    ]
    only = f"The one that tests its reasoning is {predicted['verdict'].max()}."
    several = f"Of the {len(predicted)} that test its reasoning, we find {_listed(found)}."
    text = f"We put {len(table)} of its conclusions to {table['seeds'].max()} synthetic twins. "
    text += only if len(predicted) == 1 else several
    if len(planted):
        detected = (planted["verdict"] == DETECTED).sum()
        if len(planted) == 1:
            return f"{text} The other is built into the twins, and is {planted['verdict'].iloc[0]}."
        text += (
            f" The other {len(planted)} are built into the twins, and a sample of the paper's "
            f"size detects {detected} of them."
        )
    return text


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def show_answer(page: Page, chapter: str) -> None:
    """Opens a chapter: glues ``answer`` for its first paragraph, and lists every verdict."""
    table = verdicts(chapter)
    page.glue("answer", answer(table))
    held = table["holds"].astype(str) + " of " + table["seeds"].astype(str)
    shown = table.assign(held=held).set_index("statement")[["verdict", "held"]]
    shown = shown.rename_axis("The paper's conclusion").set_axis(["Verdict", "Twins"], axis=1)
    note = "Twins counts those on which it holds. The scorecard page has the measures and reasons."
    page.table(
        "answer", shown, "Does it hold?", note=f"{note} {_stored(chapter)}", source=SYNTHETIC
    )


def show_verdicts(page: Page, chapter: str) -> None:
    """For the scorecard page: the measures over the seeds, the reasons and the inputs varied."""
    table = verdicts(chapter).set_index("statement").rename_axis("conclusion")
    numbers = table[["verdict", "published", "median", "lowest", "highest", "holds", "measure"]]
    caption = (
        f"Each conclusion on {table['seeds'].max()} twins. It holds if its measure is positive."
    )
    page.table("verdicts", numbers, caption, note=_stored(chapter), source=SYNTHETIC)
    reasons = table.loc[table["why"] != "", ["verdict", "why"]]
    note = "A turning point is interpolated between the assumed value and the end of the range."
    page.table("reasons", reasons, "What each verdict hangs on.", note=note, source=SYNTHETIC)

    varied = variations(chapter)
    by_input = varied.assign(turns=(varied["estimate"] > 0) != (varied["base"] > 0)).groupby(
        "input", sort=False
    )
    assumed = by_input["assumed"].first()
    ranges = {
        "assumed": assumed,
        "from": by_input["value"].min().clip(upper=assumed),
        "to": by_input["value"].max().clip(lower=assumed),
        "conclusions that turn": varied[by_input.obj["turns"]].groupby("input")["claim"].nunique(),
    }
    shown = pd.DataFrame(ranges, index=assumed.index).fillna(0)
    twin = finding(f"{SENSITIVITY}/{chapter}").attrs["sources"]
    note = f"One at a time, on {twin}. A switch is 0 or 1."
    page.table("inputs", shown, "The inputs that were varied.", note=note, source=SYNTHETIC)


def _stored(chapter: str) -> str:
    return f"Stored by: make findings STUDY={CLAIMS}/{chapter}."
