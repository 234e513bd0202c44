"""Write the measurements in _build into the tables of book/speed.md.

A table follows a comment that names its file. A row is replaced when its task was measured again.
"""

import re
from pathlib import Path

import pandas as pd

PAGE, MEASURED = Path("book/speed.md"), Path("_build")
RACE = ["{our_seconds}", "{peer_seconds}", "{ratio}×", "{target}×"]
CELLS = {
    "benchmarks.csv": ["{peer}", *RACE, "{max_difference}"],
    "release.csv": RACE,
    "first_call.csv": ["{seconds}", "{import_seconds}", "{ratio}×", "2×"],
    "builds.csv": ["{seconds}", "{target}", "{peer_seconds}", "{gigabytes}", "{peer_gigabytes}"],
    "assign.csv": ["{seconds}", "{gigabytes}"],
    "growth.csv": [
        "{size}",
        "{seconds}",
        "{tenfold_seconds}",
        "{seconds_ratio}×",
        "{megabytes_ratio}×",
    ],
    "kernels.csv": ["{rate} {unit}", "{peak} {unit}", "{percent}%"],
}


def shown(value: object) -> str:
    if not isinstance(value, float | int):
        return str(value)
    if pd.isna(value):
        return ""
    if 0 < value < 1e-3:
        return f"{value:.0e}"
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def rewritten(table: re.Match) -> str:
    name, lines = table["name"], table["rows"].splitlines()
    rows = {line.split(" | ")[0]: line for line in lines}
    if (MEASURED / name).exists():
        for row in pd.read_csv(MEASURED / name).to_dict("records"):
            values = {key: shown(value) for key, value in row.items()}
            cells = [cell.format(**values) for cell in CELLS[name]]
            rows[f"| {row['task']}"] = f"| {' | '.join([row['task'], *cells])} |"
    return f"<!-- {name} -->\n\n" + "".join(f"{line}\n" for line in rows.values())


if __name__ == "__main__":
    pattern = r"<!-- (?P<name>\S+) -->\n\n(?P<rows>(\|.*\n)+)"
    PAGE.write_text(re.sub(pattern, rewritten, PAGE.read_text("utf-8")), "utf-8")
