"""What the report says: the recommendation, the limits that bear on it, and the assumptions."""

import math
from typing import TYPE_CHECKING

from edumarkets.tools import supply
from edumarkets.tools.plan import checks
from edumarkets.tools.plan.preferences import SCENARIOS
from edumarkets.tools.plan.scope import pools_block_groups
from edumarkets.tools.region import UNPLACED

if TYPE_CHECKING:
    from edumarkets.tools.plan.planning import Plan

DOUBTFUL, NEARLY_ALL = 0.2, 0.9
FEWEST_SEATS, MOST_SEATS = 0.08, 1.2  # For each child.


def count(number: float, thing: str, things: str = "") -> str:
    return f"{number:,.0f} {thing if round(number) == 1 else things or thing + 's'}"


def about(number: float) -> str:
    """Two significant figures: the model can tell no more."""
    return f"{float(f'{number:.2g}'):,.0f}"


def situation(plan: "Plan") -> str:
    scope = plan.scope
    own, children = scope.providers[scope.providers["inside"]], scope.inside["children"].sum()
    text = f"{scope.name.partition(',')[0]} has about {about(children)} children under five"
    if own.empty:
        return f"{text}, and the list shows no provider for them there."
    text += (
        f", and {count(len(own), 'provider')} with about {about(own['seats'].sum())} seats for "
        f"them: {100 * own['seats'].sum() / children:.0f} for every 100 children."
    )
    return " ".join([text, *_doubts(plan, own["seats"].sum() / children)])


def _doubts(plan: "Plan", seats_a_child: float) -> list[str]:
    """What should stop a reader before the recommendation."""
    own, screen = plan.scope.providers.query("inside"), plan.scope.screens["providers"]
    guessed = own.loc[own["guessed"], "seats"].sum() / own["seats"].sum()
    unplaced, doubts = screen.get(UNPLACED, 0), []
    if guessed > DOUBTFUL:
        doubts.append(f"Check that first: the list gives no capacity for {guessed:.0%} of them.")
    if unplaced > DOUBTFUL * len(own):
        doubts.append(f"Another {unplaced:,} could not be placed, so need is overstated.")
    if seats_a_child < FEWEST_SEATS:
        doubts.append("That is very few: check that the list is complete.")
    if seats_a_child > MOST_SEATS:
        doubts.append("That is very many: check that the list has each provider once.")
    return doubts


def recommendation(plan: "Plan", action: str) -> tuple[str, str]:
    """A headline, and the case for it or the reason why there is no list."""
    if action not in plan.lists:
        return _no_list(plan, action)
    picks, chosen = plan.picks(action), plan.lists[action]
    seats, asked = plan.scope.seats, plan.model.settings.sites
    if action == "build":
        headline = f"Build {count(len(picks), 'centre')} of {seats} seats"
        places = list(dict.fromkeys(picks["place"]))[:3]
        first = f"{'Start with' if len(picks) > 1 else 'The best place is'} {_and(places)}."
        short = "No further site would add children for a third of its seats."
    else:
        verb = "Or help" if "build" in plan.lists else "Help"
        headline = f"{verb} {count(len(picks), 'provider')} reach a high rating"
        first = f"Start with {picks['name'].iloc[0]} ({picks['place'].iloc[0]})."
        short = "No other provider passes the rules and adds to the plan."
        if plan.scope.high_rating is None:
            first += (
                " The list has no ratings, so check first that these are not rated high already."
            )
    text = f"{first} About {about(chosen.gain)} more children would be in high-quality care"
    if action == "build":
        change = chosen.areas["enrolled_after"] - chosen.areas["enrolled_before"]
        more = change.to_numpy() @ plan.scope.areas["children"].to_numpy()
        text += f", and about {about(more)} more in care of any kind"
        if chosen.gain > NEARLY_ALL * seats * len(picks) and len(picks) == asked:
            text += ". Many sites would fill, so these are chosen for the families they would serve"
    holds = plan.table.loc[plan.table["action"] == action, "holds"]
    firm = f"{(holds == len(SCENARIOS)).sum()} of the {len(picks)} hold"
    if len(picks) == 1:
        firm = "It holds" if holds.iloc[0] == len(SCENARIOS) else "It does not hold"
    text += f". {firm} under all the other assumptions that were tried."
    return headline, text + f" {short}" * (len(picks) < asked)


def _no_list(plan: "Plan", action: str) -> tuple[str, str]:
    scope = plan.scope
    if action == "build":
        reason = (
            f"No new centre of {scope.seats} seats would add a third as many local children "
            "to high-quality care. A smaller one may: set --seats."
        )
        if scope.candidates[action].empty:
            reason = f"No {plan.region.unit} with its point here has enough children under five."
        return "No new centre is recommended", reason
    counts = scope.screens[action].drop(["All", "Kept"])
    reasons = [f"{rule} ({number})" for rule, number in counts[counts > 0].items()]
    if not scope.screens[action]["All"]:
        reason = "The list has no provider for children under five here."
    elif scope.candidates[action].empty:
        reason = f"Every provider here is set aside. {'; '.join(reasons)}."
    else:
        reason = "No provider that passes the rules has children in reach who would gain."
    return "No upgrade is recommended", reason


def _and(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def assumptions(plan: "Plan") -> dict[str, str]:
    scope, settings, model = plan.scope, plan.model.settings, plan.model
    terms = ", ".join(f"{term} {value:+.2f}" for term, value in model.coefficients.items())
    quality = (
        f"A rating of {scope.high_rating} or more is high quality (top), and from 2 up to it is "
        "middling (mid). A blank is unrated."
    )
    if scope.high_rating is None:
        quality = (
            "The list has no ratings. Each provider counts as high quality (top) with a chance of "
            f"{scope.providers['top'].min():.0%}, as in Cunha, Lee and Sethi's Texas unless you "
            "gave a share. The upgrade list then goes by size and place alone."
        )
    outside = int((~scope.providers["inside"]).sum())
    rivals = f"{count(outside, 'provider')} and the children across the county line compete. "
    priority = math.exp(min(1 / settings.tau, 20))
    notes = dict(plan.region.notes)
    if pools_block_groups(plan.region, scope.county):
        notes["Areas"] += " For speed, each tract's children are placed at its largest block group."
    return {
        "The aim": "The most children in high-quality care, net of those drawn from other "
        f"high-quality providers. A child at a vulnerability of 1 counts {priority:,.1f} times as "
        f"much as one at 0 (τ = {settings.tau:g}). Costs, prices and staffing are not modelled.",
        "Preferences": f"Families choose by a logit with coefficients {terms}. {plan.borrowed} "
        f"Families look up to {settings.radius:g} miles from home, in a straight line.",
        "Demand": f"{settings.demand:.0%} of each county's children would enrol if every provider "
        "had room, or fewer where care is far away. This is an assumption: set it with --demand.",
        "Seats": f"{supply.seats_note(scope.providers[scope.providers['inside']])} No provider "
        "enrols more than its seats, and families who are turned away choose again.",
        "Quality": f"{quality} Head Start and public pre-K with no rating count as high quality. "
        "Quality that no list shows is inferred from size: twice the seats, twice the appeal.",
        "New centres": f"Each has {scope.seats} seats under five and a high rating. It must add a "
        "third as many local children to high-quality care, "
        f"and be more than {settings.apart:g} miles from the other new ones. It stands "
        f"at a {plan.region.unit}'s point, which marks a neighbourhood and not a plot.",
        "Neighbours": rivals * bool(scope.county) + "Children and providers in other states, and "
        "care that is not on the list, such as school districts' own pre-K, are left out.",
        "Search": "Every possible plan is tried where there are at most "
        f"{checks.MOST_PLANS:,}. Otherwise sites are added one at a time, and then swapped "
        "while that helps.",
        **notes,
    }
