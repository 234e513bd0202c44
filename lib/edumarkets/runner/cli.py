"""The edumarkets command. Each subcommand imports its own machinery, so --help is instant."""

import io
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import click

from edumarkets import __version__
from edumarkets.paths import book_root
from edumarkets.runner.failures import reported

FOLDER = click.Path(path_type=Path)

size_option = click.option(
    "--size", default="paper", show_default=True, help="paper, or small for a quick look."
)
out_option = click.option(
    "--out", type=FOLDER, default="_build", show_default=True, help="Where the outputs go."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Send parallel work to this Dask scheduler."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Markets for Child Care and Schools: build the book, or rerun it on your own terms."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows redirects in a code page with no τ.
            stream.reconfigure(errors="backslashreplace")


@main.command()
@size_option
@out_option
@scheduler_option
def build(size: str, out: Path, scheduler: str | None) -> None:
    """Run every chapter and build the site."""
    with reported(out):
        from edumarkets.runner.book import Book
        from edumarkets.runner.build import build

        book = Book(book_root())
        build(book, book.notebooks, {"size": size}, out, scheduler)
        click.echo(f"The book is at {out / 'html' / 'index.html'}")


@main.command()
@click.argument("studies", metavar="[STUDY]...", nargs=-1)
@click.option(
    "--files", type=FOLDER, default="../shared", envvar="EDUMARKETS_SHARED", show_default=True,
    help="The folder with the agencies' files that some studies read.",
)  # fmt: skip
@scheduler_option
def findings(studies: tuple[str, ...], files: Path, scheduler: str | None) -> None:
    """Rerun the long studies, and rewrite data/findings. A killed run resumes."""
    with reported():
        from edumarkets.numerics import cluster
        from edumarkets.runner.findings import run_studies

        cluster.use(scheduler)
        run_studies(studies, files.resolve(), book_root() / "data" / "findings")


@main.command()
@click.argument("target", metavar="CHAPTER[/NOTEBOOK]")
@click.option(
    "-p", "--parameter", "pairs", nargs=2, multiple=True, metavar="NAME VALUE",
    help="Set a parameter. `edumarkets list` shows them.",
)  # fmt: skip
@click.option("-f", "--file", type=FOLDER, help="A YAML file of parameters; -p overrides it.")
@out_option
@scheduler_option
def run(
    target: str, pairs: list[tuple[str, str]], file: Path | None, out: Path, scheduler: str | None
) -> None:
    """Rerun a chapter, or one notebook, and render its pages."""
    with reported(out):
        from edumarkets.runner.book import Book
        from edumarkets.runner.build import build
        from edumarkets.tables.options import read_yaml

        book = Book(book_root())
        given = (read_yaml(file) if file else {}) | dict(pairs)
        notebooks = book.select(target)
        page = build(book, notebooks, given, out, scheduler)
        click.echo(f"Pages: {page}\nResults: {out / 'results' / notebooks[0].chapter}")


@main.command()
@click.argument("providers", type=FOLDER)
@click.option("--centres", type=FOLDER, help="Census centres of population, in place of ZIP codes.")
@click.option("--svi", type=FOLDER, help="The CDC's Social Vulnerability Index, with --centres.")
@click.option("--children", type=FOLDER, help="Children under five, by county or by area.")
@click.option("--state", metavar="XX", help="Needed only if the list does not show it.")
@click.option(
    "--county", metavar="NAME", help="A name or a FIPS code. By default, the whole state."
)
@click.option("--sites", type=int, help="The length of each list.  [default: 10]")
@click.option("--seats", type=int, help="A new centre's seats under five.  [default: up to 60]")
@click.option("--apart", type=float, help="The least miles between new centres.  [default: 1.5]")
@click.option("--tau", type=float, help="Lower favours vulnerable areas more.  [default: 0.45]")
@click.option("--demand", type=float, help="The share of children who want care.  [default: 0.6]")
@click.option("--radius", type=float, help="The miles that families look.  [default: 10]")
@click.option("--high-rating", type=int, help="The lowest high-quality rating.  [default: 4]")
@click.option("--distance", type=float, help="Your own utility of a mile, such as -0.4.")
@click.option("--quality", type=float, help="Your own utility of a high rating, such as 1.2.")
@click.option("--preferences", type=FOLDER, help="A logit's coefficients: fit.tidy() as CSV.")
@click.option("--seed", type=int, help="Of the random plans that the plan is compared with.")
@click.option("--out", type=FOLDER, required=True, help="Where the three files go.")
def plan(providers: Path, out: Path, **options: Any) -> None:
    """From a list of providers: where to build, and what to upgrade."""
    start = time.perf_counter()

    def say(step: str) -> None:
        click.echo(f"[{time.perf_counter() - start:3.0f} s] {step}", err=True)

    with reported(), warnings.catch_warnings():
        from edumarkets.tools.delivery import require_room
        from edumarkets.tools.plan import make_plan, planning, words

        warnings.showwarning = lambda message, *_, **__: click.echo(f"Note: {message}", err=True)
        given = {name: value for name, value in options.items() if value is not None}
        inputs = [providers, *(value for value in given.values() if isinstance(value, Path))]
        require_room(out, planning.FILES, inputs)
        made = make_plan(providers, say=say, **given)
        made.write(out)
        for action in planning.ACTIONS:
            click.echo(". ".join(words.recommendation(made, action)))
        click.echo(f"Report: {out / 'report.html'}")


@main.command()
@click.argument("applications", type=FOLDER, required=False)
@click.argument("nurseries", type=FOLDER, required=False)
@click.option("--rules", type=FOLDER, help="The round's rules: points, reserves, siblings, rooms.")
@click.option("--mechanism", metavar="M", help="kda, tkda, kttc or boston.  [default: kda]")
@click.option("--seed", type=int, help="Of the lottery.  [default: 0]")
@click.option("--out", type=FOLDER, help="Where the three files go.  [required]")
@click.option("--template", type=FOLDER, help="Write a commented rules file here, and stop.")
def assign(
    applications: Path | None, nurseries: Path | None, rules: Path | None, out: Path | None,
    template: Path | None, **overrides: Any,
) -> None:  # fmt: skip
    """From applications and free seats: who gets which place.

    One workbook with both sheets will do for APPLICATIONS and NURSERIES.
    """
    if template:
        with reported():
            from edumarkets.tools.assign.rules import write_template

            write_template(template)
            click.echo(f"Wrote {template}. Edit it, and pass it with --rules.")
        return
    if not (applications and out):
        raise click.UsageError("Give the APPLICATIONS, and a folder for the results with --out.")
    with reported(), warnings.catch_warnings():
        from edumarkets.tools.assign import read_rules, run_round, words
        from edumarkets.tools.assign.files import named_files
        from edumarkets.tools.assign.round import FILES
        from edumarkets.tools.delivery import require_room

        warnings.showwarning = lambda message, *_, **__: click.echo(f"Note: {message}", err=True)
        chosen = read_rules(rules, **overrides)
        require_room(out, FILES, [applications, nurseries or applications, *named_files(chosen)])
        done = run_round(applications, nurseries, chosen, click.echo)
        done.write(out)
        click.echo(words.summary(done.results))
        click.echo(" ".join(["The audit passed.", *words.exceptions(done.results, done.verdict)]))
        click.echo(f"Offers: {out / 'results.xlsx'}\nReport: {out / 'report.html'}")


@main.command("list")
@click.argument("target", metavar="[CHAPTER[/NOTEBOOK]]", required=False)
def list_notebooks(target: str | None) -> None:
    """Show the chapters, their notebooks and each one's parameters."""
    with reported():
        from edumarkets.runner.book import Book

        book = Book(book_root())
        for notebook in book.select(target) if target else book.notebooks:
            if not notebook.is_summary:
                click.echo(f"{click.style(notebook.name, bold=True)}: {notebook.title}")
                for parameter in notebook.parameters.values():
                    setting = f"{parameter.name} = {parameter.default!r}"
                    rule = f" ({parameter.rule})" if parameter.rule else ""
                    click.echo(f"    {setting:<28} {parameter.meaning}{rule}")
                click.echo()


@main.command()
@click.argument("chapter")
@click.argument("folder", metavar="DIR", type=FOLDER)
@size_option
@click.option("--seed", type=int, default=0, show_default=True, help="The twin's random seed.")
def export(chapter: str, folder: Path, size: str, seed: int) -> None:
    """Write a chapter's synthetic twin as CSV files: the template for your own data."""
    with reported():
        from edumarkets.runner.copies import export_twin

        export_twin(chapter, folder, size, seed)
        click.echo(f"Wrote synthetic data to {folder}. Its README.md describes the columns.")


@main.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
def init(folder: Path) -> None:
    """Copy the book into a folder, as .ipynb notebooks to edit."""
    with reported():
        from edumarkets.runner.copies import copy_book

        copy_book(folder)
        click.echo(f"Copied the book to {folder}. In there, edumarkets builds your copy.")
