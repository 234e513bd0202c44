"""The labels that say what an exhibit was made from."""

SYNTHETIC = "synthetic data"
READER = "your data"
RESTATED = "restated from the paper"
DIAGRAM = "diagram, no data"


def real(name: str) -> str:
    """The label of a named public data set."""
    return f"real data: {name}"


def kind_of(label: str) -> str:
    """One word for a label: yours, real, published or synthetic."""
    if READER in label:
        return "yours"
    if label.startswith(real("")):
        return "real"
    return "published" if "paper" in label and SYNTHETIC not in label else "synthetic"
