"""Coverage of the intervals and bands of marginal treatment effects."""

from edumarkets.report.findings import Study

STUDIES: list[Study] = []
