"""The examples run as scripts, and find what they claim to."""

import re
import runpy
import sys

import holidays
import pandas as pd
import pytest
from matplotlib import pyplot as plt


@pytest.fixture
def run(root, tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        script = root / "examples" / name
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(script), run_name="__main__")
        plt.close("all")
        assert list(tmp_path.glob("*.png"))
        return capsys.readouterr().out

    return run


def episodes(output):
    """Each printed episode's words, with its times as timestamps."""
    cell = re.compile(r"(\d{4}-\d\d-\d\d(?: \d\d:\S+)?|NaT)|(\S+)")
    return [
        [word or pd.Timestamp(time) for time, word in cell.findall(line)[1:]]
        for line in output.splitlines()[1:]
    ]


def is_near(time, target, tolerance):
    return abs(time - pd.Timestamp(target)) <= pd.Timedelta(tolerance)


def test_the_belt_law_shows_in_the_front_seats_only(run):
    output = run("quickstart.py")
    assert all(word in output for word in ("1983-0", "front", "drivers", "down"))
    assert "rear" not in output


def test_classifier_errors(run):
    [line] = [one for one in run("classifier_errors.py").splitlines() if "Alarm" in one]
    assert 580 <= int(line.split()[-1]) <= 620


def test_outbreak(run, data):
    output = run("outbreak.py", data / "surveillance" / "salmNewport.csv")
    *live, final = output.splitlines()
    # The labelled outbreak begins in the week of 31 October.
    [alarm] = [line for line in live if line.startswith("2011")]
    assert alarm.startswith("2011-11-07")
    assert "Berlin" in alarm
    assert "Westphalia" in final


def test_service_metric(run, data):
    found = episodes(
        run("service_metric.py", data / "nab" / "rds_cpu_utilization_cc0c53.csv")
    )
    [step] = [one for one in found if is_near(one[1], "2014-02-25 07:15", "30min")]
    direction, _, end, *_ = step
    assert direction == "up"
    assert step[-2:] == ["new", "normal"]
    assert is_near(end, "2014-02-25 23:55", "2h")  # Half of the 400 rows of memory.
    # Numenta's labelled windows. Outside them, 3,456 rows at arl=1000 allow three.
    windows = [
        pd.Interval(*pd.to_datetime(["2014-02-24 22:50", "2014-02-25 15:35"])),
        pd.Interval(*pd.to_datetime(["2014-02-26 16:30", "2014-02-27 09:10"])),
    ]
    inside = [sum(one[1] in window for one in found) for window in windows]
    assert all(inside)
    assert len(found) - sum(inside) <= 3


def test_error_rate(run):
    [(stream, _, _, time, end, observed, expected, *_)] = episodes(run("error_rate.py"))
    assert stream == "errors"
    assert is_near(time, "2025-03-20 00:30", "30min")
    assert is_near(end, "2025-03-20 05:30", "1h")
    assert float(observed) / float(expected) == pytest.approx(3, abs=0.5)


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_deaths(run, data):
    folder = data / "surveillance"
    paths = folder / "momo.csv", folder / "more" / "momo_population.csv"
    found = episodes(run("deaths.py", *paths))
    lasting = [(one[0], one[3].year) for one in found if one[4] is pd.NaT]
    assert lasting == [("age_0_1", 2003)]
    # Ever more of the oldest die, but there are ever more of them.
    assert not [one for one in found if one[0] == "age_85_inf" and one[3].year > 1999]


def test_sensor_fault(run, data):
    # Once as the marked start of the fault, and once as an alarm's onset.
    assert run("sensor_fault.py", data / "skab" / "other_6.csv").count("16:37:09") == 2


@pytest.mark.parametrize(("name", "n_rows"), [("one_stream", 8), ("three_streams", 12)])
def test_the_papers_simulations(name, n_rows, run):
    assert len(run(f"paper/{name}.py", "--draws", 10).splitlines()) == 2 + n_rows


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_the_papers_covid_experiments(run, data):
    path = data / "covid" / "jhu_confirmed_AL_PA_MO.csv"
    output = run("paper/covid.py", path, "--draws", 20)
    assert all(
        one in output for one in ("| 158 (", "| 168 (", "; Jefferson", "; Montgomery")
    )


def test_the_papers_flights(run, data):
    output = run(
        "paper/flights.py", data / "flights" / "distance_km.csv", "--draws", 20
    )
    assert "right set by evidence" in output


def test_riders(run):
    seasons, table = run("riders.py").split("\n", 1)
    assert seasons == "Seasons: [7, '1Y']"
    days = {one[1].date(): one[0] for one in episodes(table)}
    assert days[pd.Timestamp("2011-02-02").date()] == "down"
    assert not days.keys() & holidays.US(years=range(2011, 2017)).keys()
    assert len(days) <= 6  # in 2,067 rows


def test_sensors(run):
    assert run("sensors.py").split()[-3:] == ["1100", "(c,)", "up"]
