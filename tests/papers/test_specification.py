"""An edit to a chapter's specification cell reaches its policy tables."""

import pytest

import edumarkets as em

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


def test_universal_care(edited_page):
    def effects(edit=("", "")):
        page = edited_page("universal_care/policy", "four_policies", edit, size="small", draws=0)
        return page["effects"]["estimate"]

    assert (
        effects(('interacted=("minority", "female", "age")', "interacted=()")) != effects()
    ).all()
    with pytest.raises(em.InputError, match="must set `spec`"):
        effects(("spec = model", "other = model"))


def test_daycare_matching(edited_page):
    edit = ("dropped = []", 'dropped = ["sibling"]')
    page = edited_page("daycare_matching/policy", "with_usable_scale", edit, size="small")
    # Every policy draws its utilities from these tastes.
    assert all(
        "sibling" not in params and "travel time" in params for params in page["fit"].tastes.params
    )
