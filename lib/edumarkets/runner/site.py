"""Stage executed notebooks beside the book's prose, and build the site with warnings as errors."""

import base64
import copy
import hashlib
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import nbformat
import yaml
from nbformat.validator import normalize

from edumarkets.runner.book import Book, Notebook
from edumarkets.runner.failures import CommandError
from edumarkets.tables.options import read_yaml

SUFFIXES = ("", ".md", ".ipynb", ".rst")
GLUE = re.compile(r"\{glue:text\}`([^`:]+)[^`]*`")
LINK = re.compile(r"\[([^][]*)\]\(([\w./-]+)\.(?:md|ipynb)\)")
PICTURE = re.compile(r'src="data:image/png;base64,([^"]+)"')


def build_site(book: Book, executed: Path, stage: Path, html: Path) -> None:
    """``executed`` holds ``<chapter>/<notebook>.ipynb``; other notebooks get a short stand-in."""
    for folder in ("book", "chapters"):
        shutil.copytree(book.root / folder, stage / folder, ignore=shutil.ignore_patterns(".*"))
    pictures: dict[str, bytes] = {}
    for notebook in book.notebooks:
        (stage / notebook.path.relative_to(book.root)).unlink()
        file = executed / f"{notebook.name}.ipynb"
        if file.exists():
            page = _for_the_site(nbformat.read(file, as_version=4), notebook, pictures)
            nbformat.write(page, stage / f"{notebook.page}.ipynb")
        else:
            (stage / f"{notebook.page}.md").write_text(_stand_in(notebook), encoding="utf-8")
    relink(book, stage)
    config = read_yaml(book.root / "_config.yml")
    config["execute"] = {"execute_notebooks": "off", "stderr_output": "show"}
    config["only_build_toc_files"] = True
    (stage / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    (stage / "_toc.yml").write_text(yaml.safe_dump(_contents(book, stage)), encoding="utf-8")
    _sphinx(stage)
    (stage / "_build" / "html").rename(html)
    (html / "_images").mkdir(exist_ok=True)
    for name, content in pictures.items():
        (html / "_images" / name).write_bytes(content)
    for notebook in book.notebooks:  # What the download button gives: the notebook, ready to run.
        if (download := html / "_sources" / f"{notebook.page}.ipynb").exists():
            nbformat.write(clean_copy(notebook), download)
    for page in html.rglob("*.html"):
        page.write_text(_without_repeats(page.read_text(encoding="utf-8")), encoding="utf-8")
    (html / ".nojekyll").touch()


def _without_repeats(page: str) -> str:
    """sphinx-thebe declares its constants twice, which is an error in the browser's console."""
    return re.sub(
        r"(<script>const THEBE_JS_URL[^<]*</script>)(?=.*<script>const THEBE_JS_URL)",
        "",
        page,
        flags=re.S,
    )


def relink(book: Book, folder: Path) -> None:
    """In a copy of the book, give links the suffix that their page now has.

    A link to a listed page that the reader has deleted becomes plain words.
    """
    files = [*folder.glob("book/*.*"), *folder.glob("chapters/*/*.*")]
    pages = {file.with_suffix(""): file for file in files if file.suffix in (".md", ".ipynb")}
    listed = {folder / page for page in book.contents}

    def mended(here: Path, link: re.Match[str]) -> str:
        target = Path(os.path.normpath(here / link[2]))
        if target in pages:
            return f"[{link[1]}]({link[2]}{pages[target].suffix})"
        return link[1] if target in listed else link[0]

    for file in pages.values():
        text = LINK.sub(partial(mended, file.parent), file.read_text(encoding="utf-8"))
        file.write_text(text, encoding="utf-8")


def clean_copy(notebook: Notebook) -> Any:
    """The notebook as an .ipynb file with no outputs."""
    content = copy.deepcopy(notebook.content)
    content.metadata.pop("jupytext", None)
    for cell in content.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    return content


def _for_the_site(page: Any, notebook: Notebook, pictures: dict[str, bytes]) -> Any:
    outputs = [output for cell in page.cells for output in cell.get("outputs", ())]

    def as_file(found: re.Match[str]) -> str:
        content = base64.b64decode(found[1])
        name = hashlib.sha256(content).hexdigest()[:16] + ".png"
        pictures[name] = content
        return f'src="{"../" * notebook.page.count("/")}_images/{name}"'

    for data in (output.get("data", {}) for output in outputs):
        if "text/html" in data:
            data["text/html"] = PICTURE.sub(as_file, data["text/html"])
    if page.metadata.get("edumarkets", {}).get("skipped"):
        # The numbers of a skipped exhibit were never glued. Elsewhere that is an error.
        glued = {o.get("metadata", {}).get("scrapbook", {}).get("name") for o in outputs}
        for cell in (cell for cell in page.cells if cell.cell_type == "markdown"):
            cell.source = GLUE.sub(lambda m: m[0] if m[1] in glued else "(skipped)", cell.source)
    for cell in page.cells:
        if "injected-parameters" in cell.metadata.get("tags", ()):
            given = page.metadata["papermill"]["parameters"]
            lines = [f"{name} = {_without_folders(value)!r}" for name, value in given.items()]
            cell.source = "\n".join(["# Parameters", *lines])
            usual = all(notebook.parameters[name].default == v for name, v in given.items())
            if notebook.is_summary or usual:
                cell.metadata["tags"].append("remove-cell")
    if not notebook.heading:
        print(f"Note: {notebook.name} has no heading, so its name stands in.", file=sys.stderr)
        title = nbformat.v4.new_markdown_cell(f"# {notebook.title}")
        page.cells.insert(0, title)
        page.nbformat_minor = max(page.nbformat_minor, 5)
        page = normalize(page)[1]
    return page


def _without_folders(value: Any) -> Any:
    """Folder names say whose machine and data these are, and pages get shared."""
    if isinstance(value, list):
        return [_without_folders(item) for item in value]
    if isinstance(value, str) and re.match(r"(~|[A-Za-z]:)?[/\\]", value):
        return f"…/{PureWindowsPath(value).name}"
    return value


def _stand_in(notebook: Notebook) -> str:
    return (
        f"# {notebook.title}\n\nThis page has not been run here. To fill it in:\n\n"
        f"```bash\nedumarkets run {notebook.name}\n```\n"
    )


def _contents(book: Book, stage: Path) -> dict[str, Any]:
    """The table of contents, less deleted pages and with notebooks that a reader has added."""

    def present(entry: dict[str, Any]) -> bool:
        for key in {"parts", "chapters", "sections"} & entry.keys():
            entry[key] = list(filter(present, entry[key]))
            if not entry[key]:
                del entry[key]
        if "file" in entry:
            return any((stage / f"{entry['file']}{end}").is_file() for end in SUFFIXES)
        return bool({"chapters", "url", "glob"} & entry.keys())

    contents = read_yaml(book.root / "_toc.yml")
    present(contents)
    if added := [{"file": nb.page} for nb in book.notebooks if not nb.listed]:
        contents.setdefault("parts", []).append({"caption": "Added notebooks", "chapters": added})
    return contents


def _sphinx(stage: Path) -> None:
    command = [sys.executable, "-m", "edumarkets.runner.sphinx_command"]
    command += ["build", str(stage), "-W", "--keep-going", "-q"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    log = re.sub(r"\x1b\[[\d;]*m", "", done.stdout + done.stderr).replace(f"{stage}/", "")
    if done.returncode:
        problems = re.findall(r".*(?:WARNING|ERROR|CRITICAL|No space left).*", log)[:8]
        raise CommandError("\n".join(["The site did not build.", *problems]), log)
