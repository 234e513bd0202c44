"""Run some notebooks and rebuild the site round them."""

import sys
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from edumarkets.errors import InputError
from edumarkets.numerics import cluster
from edumarkets.runner.book import RESULTS, Book, Notebook, assign_parameters
from edumarkets.runner.execute import Executor
from edumarkets.runner.failures import CommandError
from edumarkets.runner.outputs import Outputs
from edumarkets.runner.site import build_site


def build(
    book: Book,
    notebooks: list[Notebook],
    given: Mapping[str, Any],
    out: Path,
    scheduler: str | None = None,
) -> Path:
    """Returns the first page that was run. Pages from earlier runs into ``out`` stay."""
    jobs = assign_parameters(notebooks, given)
    outputs = Outputs(out.resolve())
    for folder in ("book", "chapters"):
        if outputs.folder.is_relative_to(book.root / folder):
            raise InputError(f"--out cannot be inside the book's own {folder} folder.")
    cluster.use(scheduler)
    with outputs.drafting():
        executor = Executor(book, outputs.work / "runs", outputs.work.parent / "cache")
        results = {RESULTS: str(outputs.draft / "results")}
        batches = {
            "Notebooks": {nb: values for nb, values in jobs.items() if not nb.is_summary},
            "Summaries": {nb: results for nb in book.notebooks if nb.is_summary},
        }
        with closing(executor):
            for label, batch in batches.items():
                for run in executor.run_all(batch, label) if batch else ():
                    outputs.add(run)
        print("Building the site.", file=sys.stderr)
        draft = outputs.draft
        failures = executor.failures
        try:
            build_site(book, draft / "notebooks", outputs.work / "stage", draft / "html")
        except CommandError as failure:
            if "No space left" in failure.details:
                raise
            failures.append(failure)
        outputs.publish()
    if failures:
        messages = [*map(str, failures), f"The other results are in {out / 'results'}."]
        raise CommandError("\n".join(messages), "\n".join(each.details for each in failures))
    return out / "html" / f"{notebooks[0].page}.html"
