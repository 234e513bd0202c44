"""The labels that say what an exhibit was made from."""

SYNTHETIC = "synthetic data"
READER = "your data"
RESTATED = "restated from the paper"
DIAGRAM = "diagram, no data"


def real(name: str) -> str:
    """The label of a named public data set."""
    return f"real data: {name}"
