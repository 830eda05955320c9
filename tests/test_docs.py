"""The code in the README and the manual runs, and prints what they say it does."""

import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot as plt
from sklearn.base import BaseEstimator

import skqcd
from skqcd import planning
from skqcd._io.migration import VERSION

ROOT = Path(__file__).parents[1]
# A block of Python, and the block of text that may follow it as its output.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


def test_the_api_page_names_everything_public_outside_the_built_site():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    words = set(re.findall(r"\w+", re.sub(r"```.*?```", "", text, flags=re.DOTALL)))
    detector = skqcd.MultiStreamCUSUM()
    own = set(dir(detector)) - set(dir(BaseEstimator)) - {"set_score_request"}
    names = {*skqcd.__all__, *skqcd.plots.__all__, *skqcd.planning.__all__, *own}
    assert {name for name in names if not name.startswith("_")} - words == set()


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def test_the_api_page_gives_each_default_of_the_detectors():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    stated = [
        (name, eval(value))
        for names, value in re.findall(
            r"^\| (`.*?) \| `([^`]*)` \|", text, re.MULTILINE
        )
        for name in re.findall(r"\w+", names)
    ]
    assert sorted(stated) == sorted(defaults(skqcd.MultiStreamCUSUM).items())
    assert defaults(skqcd.RobustCUSUM).items() <= dict(stated).items()


@pytest.mark.parametrize(
    "function",
    [
        *(skqcd.WindowBounds, skqcd.RollingBounds, skqcd.KnownBounds),
        *(skqcd.SigmaBounds, skqcd.Fleet, planning.backtest, planning.run_length),
        *(planning.expected_delay, planning.information_number),
    ],
    ids=lambda function: function.__name__,
)
def test_the_api_page_gives_the_other_defaults(function):
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    [call] = re.findall(rf"^\| `{function.__name__}\((.*?)\)`", text, re.MULTILINE)
    stated = re.findall(r"(\w+)=([^,]+)", call)
    true = defaults(function).items()
    assert stated == [(name, repr(one).removesuffix(".0")) for name, one in true]


def test_the_format_page_names_this_version_and_format():
    text = (ROOT / "docs" / "file-format.md").read_text("utf-8")
    formats = re.findall(r"^\| (\d+) \| ([\d.]+)", text, re.MULTILINE)
    assert formats[0] == (str(VERSION), skqcd.__version__)
    assert [int(one) for one, _ in formats] == list(range(VERSION, 0, -1))
