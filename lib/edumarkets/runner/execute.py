"""Run notebooks side by side, and reuse a run when only its prose has changed."""

import copy
import json
import os
import sys
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import nbformat
from tqdm import tqdm

from edumarkets.numerics.fingerprint import fingerprint
from edumarkets.numerics.parallel import workers
from edumarkets.numerics.source import digest_files, library_hash
from edumarkets.numerics.store import remember
from edumarkets.papers.specification import specification_code
from edumarkets.paths import PACKAGE, data_files, shipped_book, step_cache
from edumarkets.runner import reads
from edumarkets.runner.book import Book, Notebook
from edumarkets.runner.failures import CommandError
from edumarkets.runner.launcher import Launcher
from edumarkets.tables.options import NOTE

PACKAGES = "edumarkets numpy scipy pandas numba formulaic linearmodels scikit-learn matplotlib"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
KERNELSPEC = {"display_name": "Python 3", "language": "python", "name": "python3"}
DATA = ("**/*.csv", "captions/*.toml")
EXPLAINED = {"InputError", "UnknownOptionError", "OutOfMemoryError", "ConvergenceWarning"}


def versions() -> dict[str, str]:
    return {"python": sys.version.split()[0], **{name: version(name) for name in PACKAGES.split()}}


@dataclass(frozen=True)
class Run:
    """An executed notebook, the files that it saved, and how long it took when it really ran."""

    notebook: Notebook
    parameters: dict[str, Any]
    executed: Any
    files: dict[str, bytes]
    seconds: float


class Execution(NamedTuple):
    executed: str
    files: dict[str, bytes]
    seconds: float
    reusable: bool


@dataclass
class Executor:
    """Runs notebooks in ``work``. Steps on a reader's files are cached in ``private_cache``.

    A notebook that is not in the contents may fail without stopping the rest: see ``failures``.
    """

    book: Book
    work: Path
    private_cache: Path
    launchers: list[Launcher] = field(default_factory=list)
    idle: SimpleQueue[Launcher] = field(default_factory=SimpleQueue)
    stopped: bool = False
    failures: list[CommandError] = field(default_factory=list)

    def run_all(self, jobs: dict[Notebook, dict[str, Any]], label: str) -> list[Run]:
        # The closing pages are long, and begun last they would leave the other cores idle.
        waiting = sorted(jobs, key=lambda notebook: notebook.chapter != "book")
        active: dict[Future[Run], Notebook] = {}
        runs = {}
        # A summary is over before one more launcher could start.
        brief = all(notebook.is_summary for notebook in jobs)
        at_once = min(workers(), max(len(self.launchers), 1) if brief else len(jobs))
        cores = workers() // at_once
        shape = "{desc} {n}/{total} |{bar:12}| {elapsed}, {remaining} left{postfix}"
        bar = tqdm(desc=label, total=len(jobs), bar_format=shape, disable=None, smoothing=0)
        with bar, ThreadPoolExecutor(workers()) as pool:
            try:
                while waiting or active:
                    while waiting and len(active) < at_once:
                        # Notebooks of one chapter share steps, and would wait for each other.
                        busy = {notebook.chapter for notebook in active.values()}
                        chosen = min(waiting, key=lambda notebook: notebook.chapter in busy)
                        waiting.remove(chosen)
                        active[pool.submit(self._run, chosen, jobs[chosen], cores)] = chosen
                    for future in wait(active, 0.5, FIRST_COMPLETED).done:
                        notebook = active.pop(future)
                        bar.update()
                        try:
                            runs[notebook] = future.result()
                            _announce(runs[notebook])
                        except CommandError as failure:
                            if notebook.listed or not any(other.listed for other in jobs):
                                raise
                            self.failures.append(failure)
                    bar.set_postfix_str("; ".join(map(self._status, active.values())))
            except BaseException:
                self.close()
                raise
        return [runs[notebook] for notebook in jobs if notebook in runs]

    def close(self) -> None:
        """Stop every notebook that is running, and start no more."""
        self.stopped = True
        for launcher in self.launchers:
            launcher.close()

    def _idle_launcher(self) -> Launcher:
        try:
            return self.idle.get_nowait()
        except Empty:
            launcher = Launcher(os.environ | ONE_THREAD | {"EDUMARKETS_BOOK": str(self.book.root)})
            self.launchers.append(launcher)
            return launcher

    def _status(self, notebook: Notebook) -> str:
        file = self.work / notebook.name / "status"
        status = file.read_text(encoding="utf-8", errors="ignore") if file.exists() else ""
        return f"{notebook.name} {status}".strip()

    def _run(self, notebook: Notebook, given: dict[str, Any], cores: int) -> Run:
        values = {name: p.default for name, p in notebook.parameters.items()} | given
        inputs = [
            Path(path)
            for name, parameter in notebook.parameters.items()
            for path in (values[name] if isinstance(values[name], list) else [values[name]])
            if parameter.is_path and path
        ]
        cache = self.private_cache if inputs else step_cache()
        code = [cell.source for cell in notebook.content.cells if cell.cell_type == "code"]
        published = digest_files([*_book_data(), *PACKAGE.glob("*/*.js")])
        helpers = [*notebook.path.parent.glob("*.py"), *(path.parent / NOTE for path in inputs)]
        limits = {k: v for k, v in os.environ.items() if k.startswith("EDUMARKETS_MAX")}
        parts = [code, values, inputs, helpers, limits, library_hash(), published, versions()]
        parts.append(specification_code(notebook.path.parent))

        def execute() -> Execution:
            return self._execute(notebook, given, cache, cores, [*inputs, *helpers])

        own = [file.read_text("utf-8", "ignore") for file in notebook.path.parent.glob("*.py")]
        if notebook.is_summary or reads.UNSEEN.search("\n".join(code + own)):
            done = execute()
        else:
            key = f"{notebook.path.stem}-{fingerprint([*parts, sorted(given)])}"
            done = remember(key, execute, cache, keep=lambda done: done.reusable)
        executed = _with_current_prose(notebook, done.executed)
        return Run(notebook, values, executed, done.files, done.seconds)

    def _execute(
        self, notebook: Notebook, given: dict[str, Any], cache: Path, cores: int, keyed: list[Path]
    ) -> Execution:
        folder = self.work / notebook.name
        (folder / "results").mkdir(parents=True)
        nbformat.write(notebook.content, folder / "source.ipynb")
        (folder / "parameters.json").write_text(json.dumps(given), encoding="utf-8")
        settings = {"CACHE": cache, "WORKERS": cores, "READS": folder / "reads"}
        settings |= {"RESULTS": folder / "results", "STATUS": folder / "status"}
        environment = {f"EDUMARKETS_{name}": str(value) for name, value in settings.items()}
        start = time.perf_counter()
        launcher = self._idle_launcher()
        if self.stopped or not launcher.run(folder, notebook.path.parent, environment):
            launcher.close()
            raise _failure(notebook, folder)
        self.idle.put(launcher)
        files = {file.name: file.read_bytes() for file in (folder / "results").iterdir()}
        executed = (folder / "executed.ipynb").read_text(encoding="utf-8")
        seconds = round(time.perf_counter() - start, 1)
        for book in (self.book.root, shipped_book()):
            keyed = [*keyed, *book.glob("chapters/*/estimation.*")]
            keyed += [file for pattern in DATA for file in book.glob(f"data/{pattern}")]
        unlisted = reads.unlisted_reads(folder / "reads", [*keyed, cache, folder])
        return Execution(executed, files, seconds, reusable=not unlisted)


def _book_data() -> list[Path]:
    return [file for pattern in DATA for file in data_files(pattern)]


def _announce(run: Run) -> None:
    tqdm.write(f"{run.notebook.name}: done ({run.seconds:g} s to compute)", file=sys.stderr)
    streams = [o.text for c in run.executed.cells for o in c.get("outputs", ()) if "text" in o]
    for line in dict.fromkeys("".join(streams).splitlines()):
        if line.startswith("Note: "):
            tqdm.write(f"  {line}", file=sys.stderr)


def _failure(notebook: Notebook, folder: Path) -> CommandError:
    if not (folder / "failure.json").exists():
        (folder / "log").touch()
        log = (folder / "log").read_text(encoding="utf-8", errors="replace")
        cause = "The disk is full." if "No space left" in log else "It may have run out of memory."
        return CommandError(f"{notebook.name} stopped before its end. {cause}", log)
    failure = json.loads((folder / "failure.json").read_text(encoding="utf-8"))
    kind = "" if failure["kind"] in EXPLAINED else f"{failure['kind']}: "
    code = [cell.source for cell in notebook.content.cells if cell.cell_type == "code"]
    cell = code.index(failure["source"]) + 1 if failure["source"] in code else failure["cell"]
    message = f"{notebook.name}, code cell {cell}: {kind}{failure['message']}"
    return CommandError(message, failure["traceback"])


def _with_current_prose(notebook: Notebook, executed: str) -> Any:
    """Today's notebook, with the outputs of a run of the same code."""
    earlier = nbformat.reads(executed, as_version=4)
    ran = [cell for cell in earlier.cells if cell.cell_type == "code"]
    merged = copy.deepcopy(notebook.content)
    cells = []
    for cell in merged.cells:
        cells.append(cell)
        if cell.cell_type == "code":
            done = ran.pop(0)
            cell.outputs, cell.execution_count = done.outputs, done.execution_count
            if ran and "injected-parameters" in ran[0].metadata.get("tags", ()):
                cells.append(ran.pop(0))
    merged.cells = cells
    merged.metadata.pop("jupytext", None)
    merged.metadata["language_info"] = earlier.metadata.get("language_info", {"name": "python"})
    merged.metadata.setdefault("kernelspec", KERNELSPEC)
    merged.metadata["papermill"] = {"parameters": earlier.metadata["papermill"]["parameters"]}
    return merged
