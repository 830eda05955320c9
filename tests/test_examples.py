"""The examples run as scripts, and find what they claim to."""

import runpy
import sys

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


def test_the_belt_law_shows_in_the_front_seats_only(run):
    output = run("quickstart.py")
    assert all(word in output for word in ("1983-0", "front", "drivers", "down"))
    assert "rear" not in output


def test_classifier_errors(run):
    [line] = [one for one in run("classifier_errors.py").splitlines() if "Alarm" in one]
    assert 580 <= int(line.split()[-1]) <= 620


def test_outbreak(run, data):
    assert "2011-11-07" in run("outbreak.py", data / "surveillance" / "salmNewport.csv")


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
