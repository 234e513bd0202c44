"""Run ruff on the notebooks, which it can read only as .ipynb files."""

import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

from edumarkets.runner.book import Book
from edumarkets.runner.site import clean_copy

root = Path(__file__).resolve().parents[1]
with tempfile.TemporaryDirectory() as folder:
    for notebook in Book(root).notebooks:
        nbformat.write(
            clean_copy(notebook), Path(folder, notebook.name.replace("/", ".") + ".ipynb")
        )
    command = [sys.executable, "-m", "ruff", "check", "--config", root / "pyproject.toml", "."]
    sys.exit(subprocess.run(command, cwd=folder, check=False).returncode)
