"""The docs' examples run and harm no file, their links lead somewhere, and the site can be read."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_splinedcs as sd
from bayes_splinedcs.catalog import grouped_models

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LINKING_PAGES = sorted({*PAGES, *ROOT.glob("*.md"), *ROOT.glob("benchmarks/*.md")})
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
CODE = [
    path
    for folder in ("bayes_splinedcs", "examples")
    for path in sorted((ROOT / folder).rglob("*.py"))
]
SITE = ROOT / "build" / "site"

# In examples, these names stand for the files that the reader brings.
READERS_FILE = r"(?:bars|trades|minutes|history|today|orders|fills|events)\.(?:csv|parquet|xlsx)"
WRITES_A_READERS_FILE = re.compile(
    rf"""(?:--out|--table|--outlook|--expected|--save|\s>)[ =]+["']?{READERS_FILE}
    | \.(?:to_csv|to_parquet|to_excel|save)\(\s*["']{READERS_FILE}
    | {READERS_FILE}["'](?:\)\.write_|,\s*["']w)""",
    re.VERBOSE,
)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::bayes_splinedcs.ConvergenceWarning")
# Under weak priors the examples' simulated data have several maxima, and one page drops a bar.
@pytest.mark.filterwarnings("ignore:The p-value may mislead", "ignore:1 of .* bins have no data")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    data = sd.load_model("dynamic").simulate(60, seed=0, freq="5min", calendar="XNYS")
    data.to_frame().tz_localize(None).to_csv("bars.csv")
    brought = Path("bars.csv").read_bytes()
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
    assert Path("bars.csv").read_bytes() == brought


def text_of(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    return text


def test_no_example_overwrites_a_file_that_the_reader_brings():
    writes = {
        path.name: found
        for path in [*LINKING_PAGES, *NOTEBOOKS, *CODE]
        if (found := WRITES_A_READERS_FILE.findall(text_of(path)))
    }
    assert writes == {}


@pytest.mark.parametrize(
    "example",
    [
        "splinedcs simulate --days 60 --out bars.csv",
        "head -n 100 bars.csv > history.csv",
        'sd.example().to_frame().to_csv("bars.csv")',
        'Path("orders.csv").write_text(book)',
    ],
)
def test_an_example_that_overwrites_one_is_found(example):
    assert WRITES_A_READERS_FILE.search(example)


def anchors_of(page):
    prose = re.sub(r"^```.*?^```", "", text_of(page), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", LINKING_PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


def test_the_pages_that_code_names_exist():
    for path in [*CODE, *NOTEBOOKS, *ROOT.glob("benchmarks/*.py")]:
        for page in re.findall(r"docs/[\w-]+\.md", text_of(path)):
            assert (ROOT / page).exists(), f"{path.name} names {page}"


def test_the_manual_groups_the_models_as_the_command_does():
    page = text_of(ROOT / "docs" / "settings.md")
    for heading, names in grouped_models().items():
        section = page.partition(f"### {heading}\n")[2].partition("\n#")[0]
        first_cells = " ".join(re.findall(r"^\|([^|]+)\|", section, re.MULTILINE))
        assert set(re.findall(r"`(.+?)`", first_cells)) == set(names), heading


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sd.__all__ if not getattr(sd, name) or f"`{name}`" not in page] == []


@pytest.fixture(scope="module")
def site():
    if not SITE.exists():
        pytest.skip("The site is not built. `make docs` builds it.")
    return SITE


@pytest.fixture(scope="module")
def tab(site, browser):
    return browser.new_page(offline=True)


def without_tags(html):
    return re.sub(r"<[^>]+>", "", html)


@pytest.mark.manual
def test_the_site_prints_flags_with_two_hyphens(site):
    for page in site.rglob("*.html"):
        dashed = re.findall(r"\s\N{EN DASH}[a-z]+", without_tags(text_of(page)))
        assert dashed == [], page.name


@pytest.mark.manual
def test_the_sites_signatures_show_no_raw_types(site):
    pages = "".join(map(text_of, site.glob("docs/generated/bayes_splinedcs.*.html")))
    signatures = re.findall(r'<dt class="sig.*?</dt>', pages, re.DOTALL)
    raw = re.compile(r"~|Annotated|Literal|Unpack|Floats|&lt;\w")
    assert signatures
    assert [text for text in map(without_tags, signatures) if raw.search(text)] == []


@pytest.mark.manual
@pytest.mark.xdist_group("site")
@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("changelog", "CHANGELOG.html"),
        ("participation cap", "docs/orders.html"),
        ("choose a model", "docs/choosing.html"),
    ],
)
def test_a_search_finds_its_page(site, tab, words, page):
    tab.goto(f"{site.as_uri()}/search.html?q={words}")
    tab.get_by_text(re.compile("Search finished|did not match")).wait_for()
    first_results = tab.locator("ul.search li > a").all()[:3]
    assert page in [link.get_attribute("href").partition("#")[0] for link in first_results]


@pytest.mark.manual
@pytest.mark.xdist_group("site")
def test_the_numbers_in_a_notebooks_tables_stand_apart(site, tab):
    tab.goto(f"{site.as_uri()}/notebooks/5-vwap-against-peers.html")
    paddings = tab.locator(".cell_output td").evaluate_all(
        "cells => cells.map(cell => parseFloat(getComputedStyle(cell).paddingLeft))"
    )
    assert min(paddings) >= 6  # pixels
