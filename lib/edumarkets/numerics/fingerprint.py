"""A hash of a value's content, the same in every process."""

import dataclasses
import functools
import hashlib
import marshal
import os
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from edumarkets.numerics.source import digest_files, module_hash


def fingerprint(value: Any) -> str:
    """Equal for equal content. A `Path`, or a file's name, stands for what is in it."""
    total = hashlib.sha256()
    _feed(total, value)
    return total.hexdigest()[:32]


def _feed(total: Any, value: Any) -> None:
    total.update(type(value).__name__.encode())
    if value is None or isinstance(value, str | int | float | np.generic | bytes):
        total.update(repr(value).encode())
        if isinstance(value, str):
            total.update(_behind(value).encode())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        total.update(f"{value.dtype.str}{value.shape}".encode())
        total.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    else:
        parts = _parts(value)
        total.update(str(len(parts)).encode())
        for part in parts:
            _feed(total, part)


def _behind(text: str) -> str:
    """What text stands for beyond its letters: a file's content, or a value label's code."""
    if re.search(r"\.[A-Za-z]\w{1,7}$", text) and os.path.isfile(os.path.expanduser(text)):
        return digest_files([Path(text).expanduser()])
    return str(getattr(text, "code", ""))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(fingerprint(item) for item in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, pd.DataFrame):
        return [list(value.columns), value.index, *(_column(c) for _, c in value.items())]
    if isinstance(value, pd.Series):
        return [value.name, value.index, _column(value)]
    if isinstance(value, pd.Index):
        return [list(value.names), _column(value)]
    if isinstance(value, np.ndarray):
        return [value.shape, _column(pd.Series(value.ravel()))]
    if sparse.issparse(value):
        rows = value.tocsr()
        return [rows.shape, rows.indptr, rows.indices, rows.data]
    if isinstance(value, Path):
        return [digest_files(p for p in [value, *value.glob("*")] if p.is_file())]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return [value.__qualname__, module_hash(value.__module__)]
    if type(value).__module__.startswith("edumarkets."):
        return [type(value), vars(value)]
    return [pickle.dumps(value)]


def _column(column: Any) -> list[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return [column.to_numpy()]
    levels = list(column.dtype.categories) if column.dtype == "category" else None
    return [str(column.dtype), levels, pd.util.hash_pandas_object(column, index=False).to_numpy()]


def _function_parts(function: FunctionType) -> list[Any]:
    function = getattr(function, "__wrapped__", function)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [function.__qualname__, module_hash(function.__module__), cells, function.__defaults__]
    if function.__module__.startswith("edumarkets."):
        return [*parts, function.__code__.co_firstlineno]
    # A reader's own function: its code, and the notebook variables that it reads.
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    read = {n: v for n, v in used.items() if v is not function and not hasattr(v, "__spec__")}
    texts = [constant for constant in function.__code__.co_consts if isinstance(constant, str)]
    return [*parts, marshal.dumps(function.__code__), texts, read]
