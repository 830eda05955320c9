"""Files of format version 4 open whole, and go on."""

import io
import json
import zipfile

import numpy as np
import pytest
from archives import contents, members
from version_4 import CASES, CHANGED, FOLDER, HOURS, LATER, SAVED

from skqcd import load, save

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")


@pytest.mark.parametrize("name", CASES)
def test_it_keeps_its_alarm_and_finds_the_later_change(name):
    detector, rest = load(FOLDER / f"{name}.skqcd"), CASES[name]()[1]
    kept = detector.alarms_
    assert set(kept.streams) == {("a",)}
    assert HOURS[CHANGED] <= kept.time[0] < HOURS[SAVED]
    assert (detector.sensitivity_.change > 0).all()

    alarms = detector.partial_fit(rest).alarms_
    assert alarms.time[: len(kept)].tolist() == kept.time.tolist()
    found = alarms.time[["b" in streams for streams in alarms.streams]]
    assert found.between(HOURS[LATER], HOURS[LATER + 3]).any()


def test_each_keeps_what_is_its_own():
    filling, held, rolling, variance, identifying = (
        contents(FOLDER / f"{name}.skqcd")["detector"]["fitted"]
        for name in ("filling", "held_by_run", "rolling", "variance", "identifying")
    )
    recent = filling["model"]["learned"]["laws"]["streams"]["recent"]
    assert np.count_nonzero(recent, axis=1).tolist() == [12, 11]

    holds = {k: v[0] for k, v in held["monitor"]["statistic"]["holds"].items()}
    assert holds["high"][:3].max() < 1 <= holds["high"][3]
    assert holds["alarm_row"][0] >= 0  # A filter raised it, and not the CUSUM.
    assert (holds["sign"], 0 < holds["age"] < 7) == (1, True)
    assert load(FOLDER / "held_by_run.skqcd").status_["a"] == "in alarm"

    assert rolling["model"]["learned"]["laws"]["streams"]["typical"].all()
    assert variance["model"]["learned"]["centre"] is not None
    assert "statistic" in identifying["monitor"]["open_alarms"][0]["inquiry"]

    calendar, peers = (load(FOLDER / f"{name}.skqcd") for name in ("calendar", "peers"))
    assert (calendar.holidays, calendar.period_) == ("DE", ["1D", "7D"])
    table = calendar.explain(CASES["calendar"]()[1])
    assert table.time[table.status == "muted"].tolist() == HOURS[400:406].tolist()
    assert peers.streams_[-1] == "(all)"
    offset = contents(FOLDER / "peers.skqcd")["detector"]["fitted"]["peers"]["model"][
        "offset"
    ]
    assert offset[0] > 2 > abs(offset[1:]).max()


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_and_adds_nothing(name, tmp_path):
    save(load(FOLDER / f"{name}.skqcd"), tmp_path / "again")
    old, new = members(FOLDER / f"{name}.skqcd"), members(tmp_path / "again")
    for document in (old, new):
        document.pop("written_by")  # The release that wrote it.
    assert old["version"] == 4
    assert new == old


@pytest.mark.parametrize(
    ("name", "part", "phase"),
    [
        *(("rolling", "laws", phase) for phase in (-1, 24, 0.5, np.nan, np.inf)),
        ("variance", "centre", 1),
    ],
)
def test_a_damaged_typical_phase_is_refused(name, part, phase, tmp_path):
    with zipfile.ZipFile(FOLDER / f"{name}.skqcd") as old:
        files = {member: old.read(member) for member in old.namelist()}
    model = json.loads(files["detector.json"])["detector"]["fitted"]["model"]
    damaged = io.BytesIO()
    np.save(damaged, np.array([0.0, phase]))
    files[model["learned"][part]["streams"]["typical"]["value"]] = damaged.getvalue()
    with zipfile.ZipFile(tmp_path / "damaged", "w") as new:
        for member, data in files.items():
            new.writestr(member, data)
    with pytest.raises(ValueError, match=r"damaged.*typical phase"):
        load(tmp_path / "damaged")
