"""The one way that loops are compiled.

Inside a kernel, each new way of making an array takes a fifth of a second to compile, and an
expression on whole arrays takes longer. So callers make the arrays where they can.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

from edumarkets.numerics import compile_notice
from edumarkets.numerics.heap import keep_freed_memory
from edumarkets.numerics.source import edited, module_hash
from edumarkets.paths import user_cache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise; infinities and NaN keep their meaning.
REORDER = {"reassoc", "contract", "nsz", "arcp"}
USUAL: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
WORTH_COMPILING = 40_000

_chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
AVX_512 = "+avx512f" in (binding.get_host_cpu_features().flatten() if _chosen is None else _chosen)

compile_notice.listen()
keep_freed_memory()


def kernel(function: F) -> F:
    """Compile a loop with numba. It releases the interpreter lock, so threads can share it."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, for arithmetic in which the order of a sum does not matter."""
    return _compile(function, fastmath=REORDER)


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates and returns no array.

    It need not count references, so it compiles sooner and its slices are free.
    """
    return _compile(function, _nrt=False)


def piece(function: F) -> F:
    """A part of such kernels, which may take and return lanes. Python cannot call it."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**USUAL, **options)(function))


def inlined(function: F) -> F:
    """A piece of other kernels, pasted into them: a call that passes arrays is slow in a loop."""
    return cast(F, numba.njit(inline="always")(function))


def _compile(function: F, **special: Any) -> F:
    options: dict[str, Any] = {"nogil": True, **USUAL, **special}
    if edited():
        return numba.njit(**options)(function)
    # numba's cache misses edits to imported files, so its folder is keyed on their hash.
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(user_cache() / "compiled" / module_hash(function.__module__))
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = previous


def interpreted(function: F) -> F:
    """A kernel as plain Python, with the kernels that it calls: slow, but it starts at once."""
    source = getattr(function, "py_func", function)
    names = dict(source.__globals__)
    for name in source.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = interpreted(names[name])
    return cast(F, FunctionType(source.__code__, names))


def repays_compiling(rows: int, fits: int = 1) -> bool:
    """Compiling takes seconds, in which NumPy finishes any fit to fewer rows than this."""
    return rows * fits >= WORTH_COMPILING
