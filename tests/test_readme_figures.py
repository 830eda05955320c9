"""The README's figures are those of the manual, for the detector that it names."""

import math
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
BOUNDS = "`WindowBounds`", "`RollingBounds`"


def section(page, heading):
    text = (ROOT / page).read_text("utf-8")
    [found] = re.findall(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", text, re.DOTALL | re.M)
    return found


def table(page, heading):
    """The rows of the first table under a heading, as dicts by column."""
    lines = re.search(r"(^\|.*\n)+", section(page, heading), re.M)[0].splitlines()
    header, _, *rows = ([c.strip() for c in one.split("|")[1:-1]] for one in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def by_label(page, heading):
    return {next(iter(row.values())): row for row in table(page, heading)}


def accuracy(heading, label, *columns):
    row = by_label("docs/accuracy.md", heading)[label]
    return [number(row[one]) for one in columns]


def speed(case, bounds):
    rows = table("docs/benchmarks.md", "Speed")
    [row] = [one for one in rows if (one["`predict`"], one["Bounds"]) == (case, bounds)]
    return number(row["Result"])


def number(cell):
    return float(re.search(r"[\d.]+", cell)[0])


def test_the_table():
    planted, real = "Lasting changes planted in real series", "The promise on real data"
    expected = {
        "Lasting changes": [
            *accuracy(planted, "Series, window", "Found"),
            *accuracy(planted, "Series, rolling", "Found"),
        ],
        "Labelled incidents": accuracy(
            "Incidents found at equal noise", "Mean of all five", *BOUNDS
        ),
        "Simulated baselines": accuracy(
            "The promise on simulated data", "Mean of all 31 kinds", *BOUNDS
        ),
        "`arl=1000`": accuracy(real, "Worst source", "Window, 1,000", "Rolling, 1,000"),
        "10_000": accuracy(real, "Worst source", "Window, 10,000", "Rolling, 10,000"),
        "ADWIN": [speed("One stream", "Window"), speed("One stream", "Rolling")],
    }
    rows = table("README.md", "Measured")
    for row, (words, figures) in zip(rows, expected.items(), strict=True):
        assert words in row["Measure"]
        assert [number(row[one]) for one in BOUNDS] == figures


def test_the_sentences():
    methods = by_label("docs/accuracy.md", "Beside random cut forest")
    forest = max(number(methods[one]["Mean"]) for one in methods if "Forest" in one)
    slowest = 0
    for row in table("docs/benchmarks.md", "A fixed level"):
        if row.pop("Streams").endswith("of 100"):
            del row["Shift"]
            own = number(row.pop("Any"))
            slowest = max(slowest, own / min(map(number, row.values())))
    rate = speed('`"any"`, 100 streams', "Eight stated sizes")

    prose = " ".join(re.sub(r"\|.*", "", section("README.md", "Measured")).split())
    assert f"forest finds {forest}%" in prose
    assert f"at most {math.ceil(10 * slowest) / 10} times the delay" in prose
    assert f"{rate} times the rate of gridcp" in prose
    assert len(re.findall(r"\d\.\d", prose)) == 3  # No figure goes unchecked.
