import os

import nbformat
import pytest

from edumarkets.runner import launcher as launching


@pytest.fixture(scope="module")
def launcher():
    started = launching.Launcher(os.environ)
    yield started
    started.close()


def notebook(folder, code):
    folder.mkdir()
    cells = [nbformat.v4.new_code_cell(code)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "source.ipynb")
    (folder / "parameters.json").write_text("{}")
    return folder, folder, {"EDUMARKETS_READS": str(folder / "reads")}


def printed(folder):
    return nbformat.read(folder / "executed.ipynb", 4).cells[-1].outputs[0].text


def test_notebooks_share_no_state_and_no_draws(launcher, tmp_path):
    code = "import numpy; print(hasattr(numpy, 'mark'), numpy.random.rand()); numpy.mark = 1"
    assert all(launcher.run(*notebook(tmp_path / name, code)) for name in "ab")
    first, second = (printed(tmp_path / name).split() for name in "ab")
    assert first[0] == second[0] == "False" and first[1] != second[1]


def test_a_notebook_finds_its_helpers_draws_inline_and_has_its_files_closed(launcher, tmp_path):
    code = "from helper import *; file = open('kept', 'w'); file.write('all'); pyplot.plot([1]);"
    job = notebook(tmp_path / "a", code)
    (tmp_path / "a/helper.py").write_text("from matplotlib import pyplot")
    assert launcher.run(*job)
    assert "image/png" in (tmp_path / "a/executed.ipynb").read_text()
    assert (tmp_path / "a/kept").read_text() == "all"


def test_a_dead_kernel_fails_its_own_notebook_alone(launcher, tmp_path):
    assert not launcher.run(*notebook(tmp_path / "a", "import os; os._exit(3)"))
    assert launcher.run(*notebook(tmp_path / "b", "print(1)"))


def test_a_system_that_cannot_fork_starts_a_new_python(tmp_path):
    folder, _, settings = notebook(tmp_path / "a", "print(6 * 7)")
    reading, writing = os.pipe()  # A worker leaves when its input closes.
    kept = os.dup(0)
    os.dup2(reading, 0)
    try:
        assert launching._in_new_python(folder, str(folder), settings) == 0
    finally:
        os.dup2(kept, 0)
        for descriptor in (reading, writing, kept):
            os.close(descriptor)
    assert printed(folder) == "42\n"
