"""The example scripts and the guides run, and find what they claim to."""

import json
import re
import runpy
import sys
from types import SimpleNamespace

import holidays
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sklearn.base import clone

from skqcd import RobustCUSUM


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


@pytest.fixture
def follow(root, tmp_path, monkeypatch):
    def follow(name):
        """Run a guide's code, check that it saves its picture, and return its names."""
        text = (root / "docs" / "guides" / f"{name}.md").read_text("utf-8")
        monkeypatch.chdir(tmp_path)
        names = {}
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(code, names)
        plt.close("all")
        saved = [path.name for path in tmp_path.glob("*.png")]
        assert saved == re.findall(r"\.\./images/(\S+\.png)", text)
        return SimpleNamespace(**names)

    return follow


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


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_deaths(run, data):
    folder = data / "surveillance"
    paths = folder / "momo.csv", folder / "more" / "momo_population.csv"
    found = episodes(run("deaths.py", *paths))
    lasting = [(one[0], one[3].year) for one in found if one[4] is pd.NaT]
    assert lasting == [("age_0_1", 2003)]
    # Ever more of the oldest die, but there are ever more of them.
    assert not [one for one in found if one[0] == "age_85_inf" and one[3].year > 1999]


@pytest.mark.parametrize("separator", [";", ","])
def test_sensor_fault(separator, run, data, tmp_path):
    path = tmp_path / "6.csv"
    path.write_text((data / "skab" / "other_6.csv").read_text().replace(",", separator))
    # Once as the marked start of the fault, and once as an alarm's onset.
    assert run("sensor_fault.py", path).count("16:37:09") == 2


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("service_metric.py", "github.com/numenta/NAB"),
        ("sensor_fault.py", "github.com/waico/SKAB"),
        ("outbreak.py", "export_surveillance.R"),
        ("deaths.py", "export_surveillance.R"),
    ],
)
def test_a_script_with_no_file_says_where_to_get_it(name, source, run):
    with pytest.raises(SystemExit, match=source):
        run(name)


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


def test_the_daily_figure_guide(follow):
    guide = follow("daily-figure")
    detector, new = guide.detector, guide.new
    assert detector.period_ == [7, "1Y"]
    days = dict(zip(guide.episodes.time.dt.date, guide.episodes.direction, strict=True))
    blizzard = pd.Timestamp("2011-02-02")
    assert days[blizzard.date()] == "down"
    assert not days.keys() & holidays.US(years=range(2011, 2017)).keys()
    assert len(days) <= 6  # in 2,067 rows

    # With the days that the report lists left out, the blizzard is far plainer.
    message = detector.baseline_report_.message.item()
    listed = json.loads(message[message.index("[") : -1])
    assert {"2009-12-24", "2009-11-27"} <= set(listed)
    better = clone(detector).set_params(holidays=["US", *listed]).fit(guide.baseline)
    before, after = (
        list(one.decision_function(new[:blizzard]))[-1] for one in (detector, better)
    )
    assert after > 2 * before


def test_the_service_metric_guide(follow):
    guide = follow("service-metric")
    [episode] = guide.monitor.episodes_.itertuples()
    assert episode.stream == "errors"
    assert is_near(episode.time, "2025-03-20 00:30", "30min")
    assert is_near(episode.end_time, "2025-03-20 05:00", "1h")
    assert episode.observed / episode.expected == pytest.approx(3, abs=0.5)
    assert guide.monitor.alarms_.equals(guide.detector.predict(guide.new))


def test_the_counts_by_region_guide(follow):
    guide = follow("counts-by-region")
    ratios = guide.new.mean() / guide.baseline.mean()
    named = set(guide.alarms.streams.explode())
    assert set(ratios.nsmallest(3).index) <= named <= set(ratios.index[ratios < 0.97])

    alone = RobustCUSUM("negative_binomial", period="auto", holidays="US")
    alarms = alone.fit(guide.baseline).predict(guide.new)
    assert set(alarms.streams.explode()) == named - {"PA"}


def test_the_model_in_production_guide(follow):
    guide = follow("model-in-production")
    first = guide.detector.predict(guide.new).iloc[0]
    assert first.streams == ("blanks",)
    assert first.time == first.onset_time == pd.Timestamp("2013-10-01")


def test_the_like_sensors_guide(follow):
    [alarm] = follow("like-sensors").alarms.itertuples()
    assert (alarm.streams, alarm.direction) == (("lu",), "down")
    assert alarm.onset_time == pd.Timestamp("2004-11-01")


def test_the_no_labels_guide_reads_its_picture_rightly(follow):
    trials = follow("no-labels").trials
    assert trials.query("abs(size) == 4 and length == 7").found.mean() > 0.5
    assert trials.query("abs(size) == 1 and length == 200").found.mean() < 0.5
    assert not trials.query("size < 0 and length == 1").found.any()


def test_the_no_alarm_guide(follow):
    guide = follow("no-alarm")
    [alarm] = guide.detector.predict(guide.new).itertuples()
    assert alarm.direction == "down"
    assert str(alarm.time) in ("1983-02", "1983-03")  # The law's first two months.
