"""The code in the README and the manual runs, and prints what they say it does."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot as plt
from sklearn.base import BaseEstimator

import skqcd

ROOT = Path(__file__).parents[1]
# A block of Python, and the block of text that may follow it as its output.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for code, expected in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        assert capsys.readouterr().out.split() == expected.split()
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_worked_examples_quote_their_scripts():
    text = (ROOT / "docs" / "examples.md").read_text("utf-8")
    quotes = re.findall(r"\(\.\./(\S+)\):\n\n```py\n(.*?)```", text, re.DOTALL)
    assert len(quotes) == text.count("```py\n") > 0
    for script, code in quotes:
        assert code in (ROOT / script).read_text("utf-8")


def test_the_api_page_names_everything_public_outside_the_built_site():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    words = set(re.findall(r"\w+", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    detector = skqcd.MultiStreamCUSUM()
    own = set(dir(detector)) - set(dir(BaseEstimator)) - {"set_score_request"}
    names = {*skqcd.__all__, *skqcd.plots.__all__, *skqcd.planning.__all__, *own}
    assert {name for name in names if not name.startswith("_")} - words == set()
