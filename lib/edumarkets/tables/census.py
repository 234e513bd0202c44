"""The American Community Survey's column names, and its codes for what it cannot estimate."""

import re

import pandas as pd

# B01001_003E on data.census.gov and the API, B01001_E003 in summary files, DP05_0005PE in profiles.
VARIABLE = re.compile(r"(?i)[A-Z]{1,2}\d{2,6}[A-Z]{0,3}_(C\d\d_)?(\d{3,4}P?[EM]|[EM]\d{3})")
NO_ESTIMATE = r"\*+|N|\(X\)|median[-+]"
NO_ESTIMATE_NUMBERS = [-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9)]
AT_BOUND = r"[\d,.]+[-+]"

# The prefix of a GEO_ID says what kind of area it is. These are by the width of the id.
SUMMARY_LEVELS = {5: ("050", "860"), 11: ("140",), 12: ("150",)}


def is_variable(column: str) -> bool:
    return bool(VARIABLE.fullmatch(str(column)))


def is_label_row(names: list[str], row: pd.Series) -> bool:
    """A download from data.census.gov explains its variables in a second row."""
    labels = [cell for name, cell in zip(names, row, strict=False) if is_variable(name)]
    return bool(labels) and all(re.match(r"[A-Za-z]{3}.*[ !]", label) for label in labels)
