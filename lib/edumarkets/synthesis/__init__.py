"""The pages that draw on several papers: one city, the replication summary and Monte Carlo."""

TITLES = {
    "universal_care": "Universal care",
    "daycare_matching": "Day-care matching",
    "site_planning": "Site planning",
    "preschool_competition": "Preschool competition",
    "charter_entry": "Charter entry",
}
