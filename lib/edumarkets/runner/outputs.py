"""The output folder: drafts are written aside and swapped in whole, or not at all."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from filelock import FileLock, Timeout

from edumarkets.errors import InputError
from edumarkets.report.sources import kind_of
from edumarkets.runner.book import Notebook
from edumarkets.runner.execute import Run, versions

FORMAT_VERSION = 1
PARTS = ("results", "notebooks", "html")
LEDGER = ".written-by-edumarkets.json"
PAGE_RECORD = "page.json"


@dataclass(frozen=True)
class Outputs:
    folder: Path

    @property
    def work(self) -> Path:
        return self.folder / ".edumarkets" / "work"

    @property
    def draft(self) -> Path:
        return self.work / "draft"

    @contextlib.contextmanager
    def drafting(self) -> Iterator[None]:
        """Hold the folder for one run, with a draft that starts as a copy of what we wrote."""
        if self.folder.is_file():
            raise InputError(f"--out must be a folder, and {self.folder} is a file.")
        self.work.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.work.parent / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run that is writing to {self.folder}.", file=sys.stderr)
            lock.acquire()
        try:
            self._clear()
            for part in ("results", "notebooks"):
                (self.draft / part).mkdir(parents=True)
                for name in _ledger(self.folder / part):
                    if (self.folder / part / name).is_file():
                        _place(self.folder / part / name, self.draft / part / name, link=False)
            yield
        finally:
            self._clear()
            lock.release()

    def add(self, run: Run) -> None:
        """Replace in the draft whatever the notebook's last run left."""
        notebook = run.notebook
        target = self.draft / "notebooks" / f"{notebook.name}.ipynb"
        target.parent.mkdir(exist_ok=True)
        files = dict(run.files)
        page = json.loads(files.pop(PAGE_RECORD, "{}"))
        run.executed.metadata["edumarkets"] = {"skipped": page.get("skipped", {})}
        nbformat.write(run.executed, target)
        if notebook.is_summary:
            return
        folder = self.draft / "results" / notebook.chapter
        folder.mkdir(exist_ok=True)
        entries = read_record(folder).get("notebooks", {})
        for name in entries.pop(notebook.path.stem, {}).get("files", ()):
            if not any(name in entry["files"] for entry in entries.values()):
                (folder / Path(name).name).unlink(missing_ok=True)
        files = _without_clashes(notebook, files, entries, folder)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        entries[notebook.path.stem] = {
            "parameters": run.parameters, "data_source": "", **page,
            "files": sorted(files), "versions": versions(), "seconds": run.seconds,
        }  # fmt: skip
        sources = dict.fromkeys(filter(None, (e["data_source"] for e in entries.values())))
        record = {
            "format_version": FORMAT_VERSION,
            "chapter": notebook.chapter,
            "parameters": _merged_parameters(entries),
            "data_source": "; ".join(sources),
            "versions": versions(),
            "seconds": round(sum(entry["seconds"] for entry in entries.values()), 1),
            "notebooks": entries,
        }
        (folder / "run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        _exhibits(entries).to_csv(folder / "exhibits.csv", index=False, lineterminator="\n")

    def publish(self) -> None:
        """Swap the draft in, carrying over every file that we did not write."""
        for part in PARTS:
            old, new = self.folder / part, self.draft / part
            if not new.exists():  # The site did not build, so the last one stays.
                continue
            written = _files(new)
            ours = {*_ledger(old), LEDGER}
            for name in sorted(set(_files(old)) - ours):
                if name not in written:
                    _place(old / name, new / name, link=True)
                elif part != "html" or not (old / ".buildinfo").exists():  # Sphinx's own files.
                    raise InputError(
                        f"{old / name} was not written by edumarkets and is in the way. "
                        "Move it, or choose another --out."
                    )
            (new / LEDGER).write_text(json.dumps(written), encoding="utf-8")
        (self.work / "ready").touch()
        self._swap()

    def _swap(self) -> None:
        for part in PARTS:
            if (self.draft / part).exists():
                if (self.folder / part).exists():
                    (self.folder / part).rename(self.work / f"previous-{part}")
                (self.draft / part).rename(self.folder / part)

    def _clear(self) -> None:
        if (self.work / "ready").exists():  # A run was killed between two renames.
            self._swap()
            (self.work / "ready").unlink()
        shutil.rmtree(self.work, ignore_errors=True)


def read_record(folder: Path) -> dict[str, Any]:
    """A chapter's run.json, or nothing if it has not run."""
    try:
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    if record.get("format_version", 0) > FORMAT_VERSION:
        raise InputError("These results come from a newer edumarkets. Choose another --out.")
    return record


def _exhibits(entries: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (name, notebook, kind_of(exhibit["data_source"]))
        for notebook, entry in entries.items()
        for name, exhibit in entry.get("exhibits", {}).items()
    ]
    return pd.DataFrame(rows, columns=["exhibit", "notebook", "source"])


def _without_clashes(
    notebook: Notebook, files: dict[str, bytes], entries: dict[str, Any], folder: Path
) -> dict[str, bytes]:
    """Where two notebooks save one name, the copy's file takes the copy's name in front."""
    stem, files = notebook.path.stem, dict(files)
    for other, entry in entries.items():
        for name in sorted(files.keys() & set(entry["files"])):
            if not (folder / name).exists():
                continue
            if stem.startswith(other) or not (notebook.listed or other.startswith(stem)):
                files[f"{stem}.{name}"] = files.pop(name)
            else:
                moved = (folder / name).replace(folder / f"{Path(other).name}.{name}")
                entry["files"] = sorted({*entry["files"], moved.name} - {name})
    return files


def _merged_parameters(entries: dict[str, Any]) -> dict[str, Any]:
    """Where notebooks ran with different values, the latest stands; each keeps its own too."""
    return {name: value for e in entries.values() for name, value in e["parameters"].items()}


def _files(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def _ledger(folder: Path) -> list[str]:
    try:
        names = json.loads((folder / LEDGER).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return []
    return sorted(set(names) & set(_files(folder)))


def _place(source: Path, target: Path, link: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if link:
        with contextlib.suppress(OSError, NotImplementedError):
            return os.link(source, target, follow_symlinks=False)
    shutil.copy2(source, target, follow_symlinks=False)
