"""The whole book at small size: installed from a wheel, built outside the checkout, and read."""

import functools
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import threading
import venv
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import sync_playwright

from edumarkets.papers.published import published
from edumarkets.report.scorecard import judged
from edumarkets.runner.book import Book
from edumarkets.synthesis import TITLES

ROOT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, requirement):
    """A new environment that borrows this one's dependencies, and nothing of the checkout."""
    venv.create(folder)
    python = folder / "bin" / "python"
    packages = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    pip = [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-index"]
    run(*pip, "wheel", *offline, "--no-build-isolation", "--wheel-dir", folder, requirement)
    run(*pip, "--python", python, "install", *offline, *folder.glob("*.whl"))
    Path(packages, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(folder) in run(python, "-c", "import edumarkets as e; print(e.__file__)", cwd=folder)
    return folder / "bin" / "edumarkets"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        yield install(tmp_path_factory.mktemp("wheel"), ROOT)


@pytest.fixture(scope="module")
def out(installed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    run(installed, "init", folder)
    run(installed, "build", "--size", "small", cwd=folder)
    return folder / "_build"


@pytest.fixture(scope="module")
def visit(out):
    """Opens a page in Chromium, from loopback, and lists what went wrong."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=out / "html")
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    home = f"http://127.0.0.1:{server.server_port}/"
    with sync_playwright() as playwright:
        # Other hosts do not resolve. Intercepting requests instead would turn off the cache.
        flags = [
            "--no-sandbox",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        context = browser.new_context(viewport={"width": 390, "height": 800}, color_scheme="dark")
        page, faults = context.new_page(), []
        page.on("request", lambda r: r.url.startswith(home) or faults.append(r.url))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "console",
            lambda m: (
                m.type == "error" and "favicon" not in m.location["url"] and faults.append(m.text)
            ),
        )

        def open_page(name):
            faults.clear()
            page.goto(home + name)
            return page, faults

        yield open_page
        browser.close()
    server.shutdown()


def test_every_exhibit_of_the_papers_is_made_and_labelled(out, shared):
    for chapter, name, _, how in pd.read_csv(shared("exhibits.csv")).itertuples(index=False):
        folder = out / "results" / chapter
        entries = json.loads((folder / "run.json").read_text())["notebooks"].values()
        if how == "omitted":
            assert any(name in entry["skipped"] for entry in entries), (chapter, name)
            continue
        source = next(e["exhibits"][name]["data_source"] for e in entries if name in e["exhibits"])
        assert how != "computed" or "synthetic" in source, (chapter, name)
        suffixes = [".png"] if name.startswith("figure") else [".csv", ".tex"]
        assert all((folder / (name + suffix)).is_file() for suffix in suffixes), (chapter, name)
    assert "132 exhibits" in (out / "html/book/replication.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("chapter", TITLES)
def test_each_chapter_has_a_scorecard_with_all_four_roles(out, chapter):
    card = pd.read_csv(out / "results" / chapter / "scorecard.csv")
    assert " ".join(card) == "exhibit quantity role published published_se truth estimate std_error"
    assert set(card["role"]) == {"calibrated", "recovered", "predicted", "arithmetic"}
    assert card.query("role == 'recovered'")["truth"].notna().all()


@pytest.mark.parametrize("chapter", TITLES)
def test_zeros_flipped_signs_and_another_papers_numbers_fail_the_scorecard(out, chapter):
    def tested(name):
        card = pd.read_csv(out / "results" / name / "scorecard-verdicts.csv")
        return card[card["role"].isin(["recovered", "predicted"]) & card["informative"]]

    def share_holding(estimates):
        return judged(card.assign(estimate=estimates))["verdict"].eq("holds").mean()

    card, other = tested(chapter), tested(next(name for name in TITLES if name != chapter))
    # No share of the predicted rows is required to hold.
    assert card.loc[card["role"] == "recovered", "verdict"].eq("holds").mean() > 0.5
    assert share_holding(0.0) == 0
    assert share_holding(-card["estimate"]) < 0.1
    assert share_holding(np.resize(other["estimate"], len(card))) < 0.15


@pytest.mark.parametrize("chapter", TITLES)
def test_each_chapter_lists_its_claims_and_shows_real_data(out, chapter):
    folder = out / "results" / chapter
    claims, exhibits = (pd.read_csv(folder / f"{name}.csv") for name in ("claims", "exhibits"))
    assert list(claims["claim"]) == list(published(chapter, "claims").index)
    assert list(exhibits) == ["exhibit", "notebook", "source"]
    assert set(exhibits["source"]) <= {"synthetic", "real", "published"}
    assert exhibits["source"].eq("real").sum() >= 6


def test_no_dead_links_and_no_picture_without_words(out):
    for name in Book(ROOT).contents:
        file = out / "html" / f"{name}.html"
        soup = BeautifulSoup(file.read_text(encoding="utf-8"), "html.parser")
        for tag in soup.select("[href], [src]"):
            link = urlsplit(tag.get("href") or tag.get("src") or "")
            assert link.scheme or (file.parent / unquote(link.path)).exists(), (name, link.path)
        assert all(image.get("alt") for image in soup.select("article img")), name
        assert "glue:" not in soup.article.text or name == "book/editing", name
    assert (out / "html/book/index.html").read_text(encoding="utf-8").count("<figure><img") == 5


def test_every_page_works_on_a_phone_in_the_dark(visit):
    for name in Book(ROOT).contents:
        page, faults = visit(f"{name}.html")
        if maths := page.locator("article .math").count():
            page.wait_for_function(
                f"document.querySelectorAll('.math mjx-container').length >= {maths}"
            )
        assert not page.locator("mjx-merror").count(), name
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, name
        assert page.evaluate("document.documentElement.dataset.theme") == "dark"
        # The theme would put light text on a light box.
        boxes = page.locator(".text_html:has(.exhibit)")
        backgrounds = boxes.evaluate_all("all => all.map(e => getComputedStyle(e).backgroundColor)")
        assert set(backgrounds) <= {"rgba(0, 0, 0, 0)"}, name
        assert not faults, name


@pytest.mark.parametrize("chapter", TITLES)
def test_the_explorer_answers_its_controls(visit, chapter):
    page, faults = visit(f"chapters/{chapter}/policy.html")
    explorer = page.locator(".explorer").first
    before = explorer.locator("svg").inner_html()
    explorer.locator("input, select").first.evaluate(
        "c => { c.value = +c.value ? 0 : 1; c.dispatchEvent(new Event('input')) }"
    )
    assert explorer.locator("svg").inner_html() != before
    explorer.locator(".mark").last.dispatch_event("pointerenter")
    assert re.search(r": -?[\d.,]+$", explorer.locator(".readout").inner_text()) and not faults


def test_search_and_the_contents_button(visit):
    page, faults = visit("search.html?q=cannibalisation")
    page.wait_for_selector("#search-results a[href*='site_planning/policy']")
    page, faults = visit("book/twins.html")
    page.locator("button.primary-toggle:visible").first.click()
    page.locator(".bd-sidebar-primary a[href='primers.html']").click(timeout=10_000)
    page.wait_for_url("**/primers.html")
    assert not faults


def test_a_downloaded_notebook_runs_under_plain_papermill(out, tmp_path):
    notebook = out / "html/_sources/chapters/site_planning/overview.ipynb"
    settings = os.environ | {"JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter"))}
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", "-p", "size", "small"]
    run(*command, cwd=tmp_path, env=settings)
    assert "Table 1. Programmes. [synthetic data]" in (tmp_path / "out.ipynb").read_text()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_reproduces_the_twins_estimates_from_its_export(out, tmp_path):
    command = install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    run(command, "export", "site_planning", "mine", "--size", "small", cwd=tmp_path)
    for name in ("picks", "households"):
        table = pd.read_csv(tmp_path / "mine" / f"{name}.csv")
        (tmp_path / "mine" / f"{name}.csv").unlink()
    table[["household", "tract", "provider"]].to_parquet(tmp_path / "mine/households.parquet")
    run(command, "run", "site_planning/estimation", "-p", "data", "mine", cwd=tmp_path)
    ours, twins = (
        pd.read_csv(folder / "results/site_planning/table-5.csv").drop(columns="data_source")
        for folder in (tmp_path / "_build", out)
    )
    pd.testing.assert_frame_equal(ours, twins)
    page = (tmp_path / "_build/html/chapters/site_planning/estimation.html").read_text()
    assert "Table D1 is skipped" in page and "Table 6 is skipped" in page
