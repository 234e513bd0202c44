"""Jupyter Book's command, on all cores: it has no flag for Sphinx's processes."""

import functools
import gc
import sys

import jupyter_book.cli.main
import jupyter_book.sphinx
from sphinx.application import Sphinx

from edumarkets.numerics.parallel import workers


def _every_extension_allows(app: Sphinx, typ: str) -> bool:
    """As Sphinx's own check, without the warning that would fail a reader's build."""
    return all(getattr(each, f"parallel_{typ}_safe") for each in app.extensions.values())


def main() -> None:
    gc.set_threshold(100_000)  # Document trees are many small objects, which all stay in use.
    if sys.platform == "linux":  # Elsewhere forking is unsafe.
        build = functools.partial(jupyter_book.sphinx.build_sphinx, jobs=workers())
        jupyter_book.sphinx.build_sphinx = build
        Sphinx.is_parallel_allowed = _every_extension_allows  # type: ignore[method-assign,assignment]
    jupyter_book.cli.main.main()


if __name__ == "__main__":
    main()
