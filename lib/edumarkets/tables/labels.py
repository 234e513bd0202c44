"""Stata's value labels: a column shows its labels, in the order of its codes, and keeps both."""

from collections.abc import Mapping

import pandas as pd


class Label(str):
    """A label that remembers its code, through any filter, merge or copy of its table."""

    code: float


def labelled(codes: pd.Series, labels: Mapping[int, str]) -> pd.Series:
    """An ordered category, if every value has a label of its own; otherwise the codes."""
    used = sorted(codes.dropna().unique())
    texts = [labels.get(code, "").strip() for code in used]
    if not used or not all(texts) or len(set(texts)) < len(texts):
        return codes
    categories = [Label(text) for text in texts]
    for label, code in zip(categories, used, strict=True):
        label.code = float(code)
    dtype = pd.CategoricalDtype(pd.Index(categories, dtype=object), ordered=True)
    places = pd.Index(used).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(places, dtype=dtype), codes.index, name=codes.name)


def is_labelled(column: pd.Series) -> bool:
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.categories.empty:
        return False
    return all(isinstance(label, Label) for label in column.cat.categories)


def as_codes(column: pd.Series) -> pd.Series:
    """A labelled column's codes, as floats. Any other column comes back as it is."""
    if not is_labelled(column):
        return column
    return column.map({label: label.code for label in column.cat.categories}).astype(float)
