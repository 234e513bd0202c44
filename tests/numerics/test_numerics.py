import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

import edumarkets as em
from edumarkets.errors import IterationLimitError, NotFiniteError
from edumarkets.inference.bootstrap import bootstrap
from edumarkets.numerics.cache import cached
from edumarkets.numerics.fingerprint import fingerprint
from edumarkets.numerics.fixed_point import fixed_point
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator
from edumarkets.numerics.store import remember
from edumarkets.papers.published import published
from edumarkets.paths import shipped_book, user_cache


def test_acceleration_is_faster_and_survives_leaving_the_domain():
    plain, fast = (fixed_point(lambda x: 0.99 * x + 1, np.zeros(3), memory=m) for m in (0, 6))
    assert fast.value == approx(100) and fast.evaluations < plain.evaluations / 50
    # From here the first extrapolation is negative, where the square root is undefined.
    assert fixed_point(np.sqrt, np.array([1e-4])).value == approx(1)


def test_not_finite_and_out_of_iterations_differ():
    with pytest.raises(NotFiniteError):
        fixed_point(lambda x: np.log(x - 5), np.ones(1))
    with pytest.raises(IterationLimitError):
        fixed_point(lambda x: x + 1, np.ones(1), max_evaluations=20)


@pytest.mark.parametrize("processes", [False, True])
def test_results_do_not_depend_on_the_number_of_cores(monkeypatch, processes):
    def task(item):
        return generator(3, "task", item).random()

    monkeypatch.setenv("EDUMARKETS_WORKERS", "2")
    assert parallel_map(task, range(9), processes=processes) == [task(i) for i in range(9)]


@cached
def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_cached_step_rounds_alike_on_any_number_of_cores():
    with threadpool_limits(2):
        assert blas_threads() == {1}


def test_bootstrap_aligns_by_name_and_counts_failures():
    def statistic(counts):
        if counts[0] == 3:
            raise np.linalg.LinAlgError("singular")
        return pd.Series({"b": 2.0, "a": 1.0} if counts[1] else {"a": 1.0})

    with pytest.warns(em.DataWarning, match="draws failed: singular"):
        draws = bootstrap(statistic, 4, 200)
    assert draws.values.mean().to_dict() == {"a": 1, "b": 2}
    assert len(draws.values) + len(draws.failures) == 200 and "lost a column" in draws.describe()


@pytest.mark.parametrize("damage", [lambda b: b[:20], lambda b: b[:-2] + b"7.", lambda b: b""])
def test_a_damaged_entry_is_recomputed(tmp_path, damage):
    assert [remember("key", lambda v=v: v, tmp_path) for v in (1, 2)] == [1, 1]
    entry = tmp_path / "key.step"
    entry.write_bytes(damage(entry.read_bytes()))
    assert [remember("key", lambda v=v: v, tmp_path) for v in (3, 4)] == [3, 3]


def test_fingerprints_tell_inputs_apart():
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})
    cases = [frame, frame[::-1], frame.assign(b="x"), frame.rename(columns={"a": "c"}), 1, "1", [1]]
    assert len({fingerprint(case) for case in cases}) == len(cases)
    assert fingerprint(frame.copy()) == fingerprint(frame)


def test_an_edit_to_the_library_or_to_published_numbers_gives_new_numbers(tmp_path):
    library = tmp_path / "lib" / "edumarkets"
    shutil.copytree(Path(em.__file__).parent, library)
    (tmp_path / "_toc.yml").touch()
    shutil.copytree(shipped_book() / "data", tmp_path / "data")
    (library / "numerics" / "scale.py").write_text("SCALE = 1\n")
    (library / "papers" / "site_planning" / "step.py").write_text(
        "from edumarkets.numerics.cache import cached\n"
        "from edumarkets.numerics.scale import SCALE\n"
        "from edumarkets.papers.published import published\n"
        "@cached\ndef step():\n    print('computing')\n"
        "    return int(SCALE * published('site_planning', 'text').at['Boards', 'estimate'])\n"
    )

    def run(between="pass"):
        code = f"from edumarkets.papers.site_planning.step import step; {between}; print(step())"
        settings = os.environ | {"PYTHONPATH": str(library.parent)}
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    assert run() == ["computing", "28"]
    (library / "report" / "style.py").write_text("raise SystemExit\n")
    assert run() == ["28"]
    edit = "open('lib/edumarkets/numerics/scale.py', 'w').write('SCALE = 10')"
    assert run(edit) == ["computing", "28"]
    assert run() == ["computing", "280"]
    text = tmp_path / "data" / "published" / "site_planning" / "text.csv"
    text.write_text(text.read_text().replace("Boards,28", "Boards,29"))
    assert run() == ["computing", "290"]


def test_a_warning_that_was_ignored_comes_back_with_the_result():
    @cached
    def fit():
        warnings.warn("stopped short", em.ConvergenceWarning, stacklevel=1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit()
    with pytest.warns(em.ConvergenceWarning, match="stopped short"):
        fit()


def test_a_step_that_is_given_a_file_name_sees_an_edit(tmp_path):
    @cached
    def read(name):
        with open(name) as file:
            return file.read()

    for text in "12":
        (tmp_path / "x.csv").write_text(text)
        assert read(str(tmp_path / "x.csv")) == text


def test_an_unwritable_home_leaves_the_chosen_cache(tmp_path, monkeypatch):
    (tmp_path / "home").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home" / ".cache"))
    monkeypatch.setenv("EDUMARKETS_CACHE", str(tmp_path / "cache"))
    assert user_cache().is_relative_to(tmp_path / "cache")
    code = "from edumarkets.numerics.store import remember; print(remember('key', lambda: {}))"
    answers = [subprocess.check_output([sys.executable, "-c", code.format(n)]) for n in (1, 2)]
    assert list(map(int, answers)) == [1, 1]


def test_an_old_copy_of_the_book_borrows_the_files_that_it_lacks(tmp_path, monkeypatch):
    folder = tmp_path / "data" / "published" / "site_planning"
    folder.mkdir(parents=True)
    (folder / "mine.csv").write_text("row,estimate\nBoards,3\n")
    monkeypatch.setenv("EDUMARKETS_BOOK", str(tmp_path))
    boards = [published("site_planning", n).at["Boards", "estimate"] for n in ("mine", "text")]
    assert boards == [3, 28]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, edumarkets.runner.cli; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
