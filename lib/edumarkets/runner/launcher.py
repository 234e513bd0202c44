"""Start notebooks from a process that has already imported what they all need.

Importing takes seconds, which is longer than many notebooks compute. On Linux the launcher pays
for it once and forks; elsewhere forking is unsafe, and each notebook starts a new Python.
"""

import contextlib
import gc
import json
import os
import pkgutil
import subprocess
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from edumarkets.numerics.source import module_hash
from edumarkets.paths import PACKAGE

FORKS = sys.platform == "linux"
FEW_NOTEBOOKS = 2  # After these, loading every chapter's code is likely to repay its seconds.
KERNEL = ("edumarkets.runner.worker", "ipykernel.kernelapp", "ipykernel.debugger")
PAGES = ("matplotlib.backends.backend_agg", "edumarkets.report.page")
CHAPTERS = ("scipy.stats", "edumarkets.inference.design", "edumarkets.papers.dataset")


class Launcher:
    """Runs one notebook at a time. Closing it stops the one that is running."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            env=environment, bufsize=0,
        )  # fmt: skip
        assert self._process.stdin and self._process.stdout
        self._jobs, self._answers = self._process.stdin, self._process.stdout

    def run(self, folder: Path, cwd: Path, settings: Mapping[str, str]) -> bool:
        """Whether the notebook in ``folder`` ran to its end; see `worker` for the folder."""
        try:
            self._jobs.write(json.dumps([str(folder), str(cwd), settings]).encode() + b"\n")
        except (OSError, ValueError):  # It has been closed, or killed.
            return False
        return self._answers.readline().strip() == b"0"

    def close(self) -> None:
        self._jobs.close()
        self._process.wait()


def main() -> NoReturn:
    if not sys.flags.safe_path:
        del sys.path[0]  # The command's working folder. A kernel adds its notebook's own.
    for number, job in enumerate(iter(sys.stdin.readline, "")):
        folder, cwd, settings = json.loads(job)
        if FORKS:
            _import_ahead(number, Path(folder, "source.ipynb"))
            status = _in_a_fork(Path(folder), cwd, settings)
        else:
            status = _in_new_python(Path(folder), cwd, settings)
        print(status, flush=True)
    os._exit(0)  # Nothing is left to save, and unloading the libraries takes a while.


def _import_ahead(notebooks_run: int, notebook: Path) -> None:
    # A kernel sets this as it starts, which is too late for a Matplotlib that is already loaded.
    os.environ.setdefault("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    gc.disable()
    # A notebook that needs a broken module will say so itself.
    with contextlib.suppress(Exception), contextlib.redirect_stdout(sys.stderr):
        for module in KERNEL:
            import_module(module)
        nbformat = import_module("nbformat")
        nbformat.validate(nbformat.v4.new_notebook())  # The first check compiles the schema.
        source = notebook.read_bytes()
        for module in PAGES if b"edumarkets" in source else ():
            import_module(module)
        if b"edumarkets.papers" in source:
            for module in CHAPTERS:
                import_module(module)
            import_module("numba.core.registry").cpu_target.target_context.refresh()
            every = pkgutil.walk_packages([str(PACKAGE / "papers")], "edumarkets.papers.")
            for paper in every if notebooks_run >= FEW_NOTEBOOKS else ():
                import_module(paper.name)
                module_hash(paper.name)  # The caches' key, which takes a reading of the source.
    gc.freeze()  # Else each fork's collector would visit, and so copy, all that is loaded.
    gc.set_threshold(20_000)  # Compiling and drawing make many small objects, which stay in use.
    gc.enable()


def _in_a_fork(folder: Path, cwd: str, settings: dict[str, str]) -> int:
    if child := os.fork():
        return os.waitpid(child, 0)[1]
    with (folder / "log").open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    os.chdir(cwd)
    os.environ.update(settings)
    os._exit(import_module("edumarkets.runner.worker").main(folder, fork=True))


def _in_new_python(folder: Path, cwd: str, settings: dict[str, str]) -> int:
    command = [sys.executable, "-m", "edumarkets.runner.worker", str(folder)]
    with (folder / "log").open("wb") as log:
        return subprocess.call(command, stdout=log, stderr=log, cwd=cwd, env=os.environ | settings)


if __name__ == "__main__":
    main()
