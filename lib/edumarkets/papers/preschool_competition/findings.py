"""The chapter's stored studies."""

from edumarkets.report.findings import Study

STUDIES: list[Study] = []
