"""The generators' truth, and the loader against a server on loopback."""

import functools
import http.server
import threading

import numpy as np
import pandas as pd
import pytest

from skqcd.datasets import load_jhu_counties, make_change

FILE = """UID,FIPS,Admin2,Province_State,Lat,1/22/20,1/23/20,1/24/20,1/25/20
1,11,Alder,Oregon,1.5,1,3,2,6
2,12,Unassigned,Oregon,0,0,9,9,9
3,13,Out of OR,Oregon,0,0,9,9,9
4,14,Alder,Idaho,2.5,0,0,1,1
5,15,,Guam,2.5,0,0,1,1
"""


@pytest.mark.parametrize("scenario", ["lfl", "random", "periodic", "exploding"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_truth_describes_the_data(scenario, family):
    options = {"family": family, "n_rows": 4000, "n_streams": 3, "onset": 2000}
    data = make_change(scenario, affected=[0, 2], random_state=0, **options)
    assert (data.onset, data.affected) == (2000, (0, 2))
    assert data.y.sum(axis=0).tolist() == [2000, 0, 2000]
    assert data.means[data.y == 0].max() <= 1 < 2 <= data.means[data.y == 1].min()
    assert (data.X - data.means).mean() == pytest.approx(0, abs=0.05)
    again = make_change(scenario, affected=[0, 2], random_state=0, **options)
    np.testing.assert_array_equal(again.X, data.X)


def test_the_shapes_of_the_scenarios():
    options = {"n_rows": 8, "onset": 4, "period": 3}
    assert make_change("periodic", **options).means[:, 0].tolist() == [
        0,
        0.5,
        1,
        0,
        2.5,
        3,
        2,
        2.5,
    ]
    assert make_change("exploding", **options).means[3:, 0].tolist() == [
        1,
        2,
        2.5,
        3,
        3,
    ]


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "cases.csv").write_text(FILE)
    (tmp_path / "page.csv").write_text("<html>Please sign in</html>")
    handler = functools.partial(
        http.server.SimpleHTTPRequestHandler, directory=tmp_path
    )
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()


def test_totals_become_daily_counts_by_county(tmp_path):
    (tmp_path / "cases.csv").write_text(FILE)
    daily = load_jhu_counties(tmp_path / "cases.csv")
    assert daily.to_dict("list") == {
        "Alder, Oregon": [1, 2, 0, 4],
        "Alder, Idaho": [0, 0, 1, 0],
    }
    assert daily.index.tolist() == pd.date_range("2020-01-22", periods=4).tolist()
    assert list(load_jhu_counties(tmp_path / "cases.csv", state="Idaho")) == ["Alder"]
    with pytest.raises(ValueError, match="no state 'ID', only 'Oregon', 'Idaho'"):
        load_jhu_counties(tmp_path / "cases.csv", state="ID")


def test_a_download_happens_once(server, tmp_path):
    first = load_jhu_counties(f"{server}/cases.csv", cache=tmp_path / "cache")
    (tmp_path / "cases.csv").unlink()
    second = load_jhu_counties(f"{server}/cases.csv", cache=tmp_path / "cache")
    pd.testing.assert_frame_equal(first, second)
    assert first.shape == (4, 2)


@pytest.mark.parametrize(
    ("name", "message"), [("gone", "pass its path"), ("page", "not the Johns")]
)
def test_a_failed_download_is_not_cached(name, message, server, tmp_path):
    with pytest.raises((OSError, ValueError), match=message):
        load_jhu_counties(f"{server}/{name}.csv", cache=tmp_path / "cache")
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("dropped", [[], ["UID"], ["FIPS"]])
def test_lines_that_are_not_counties_are_left_out(dropped, tmp_path):
    lines = pd.DataFrame(
        [
            (84026001, 26001, "Alcona", "Michigan"),
            (84070004, None, "Michigan Department of Corrections (MDOC)", "Michigan"),
            (84070005, None, "Federal Correctional Institution (FCI)", "Michigan"),
            (84070003, None, "Kansas City", "Missouri"),
            (84070015, None, "Bear River", "Utah"),
            (84080049, 80049, "Out of UT", "Utah"),
            (63072001, 72001, "Adjuntas", "Puerto Rico"),
            (63072999, 72999, "Unassigned", "Puerto Rico"),
        ],
        columns=["UID", "FIPS", "Admin2", "Province_State"],
    )
    lines.assign(**{"1/22/20": 1}).drop(columns=dropped).to_csv(tmp_path / "cases.csv")
    counties = list(load_jhu_counties(tmp_path / "cases.csv"))
    assert counties == ["Alcona, Michigan", "Adjuntas, Puerto Rico"]
