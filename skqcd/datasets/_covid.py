"""Daily COVID-19 cases by US county, from the Johns Hopkins file."""

import hashlib
import http.client
import io
import os
import re
import urllib.request
from pathlib import Path

import pandas as pd

from skqcd._io.archive import replacing
from skqcd.exceptions import listing

#: The file as published by the Center for Systems Science and Engineering at Johns
#: Hopkins University, under CC BY 4.0.
JHU_URL = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series/time_series_covid19_confirmed_US.csv"
)
_DATE_FORMATS = {
    r"\d\d?/\d\d?/\d\d": "%m/%d/%y",
    r"\d\d?/\d\d?/\d{4}": "%m/%d/%Y",
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
}


def load_jhu_counties(
    source: str | os.PathLike[str] = JHU_URL,
    *,
    state: str | None = None,
    cache: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """New cases per day, with one column for each county.

    Lines that are not counties are left out: "Unassigned", "Out of ...", prisons,
    and places with no county code, such as Kansas City and Utah's health districts.
    Their cases are not added to any county. Where a total was corrected downward,
    the day has 0 new cases.

    Parameters
    ----------
    source : path or URL, default=JHU_URL
        The file of cumulative confirmed cases. A URL is downloaded once.
    state : str, optional
        Keep one state, and name the columns "Allegheny" in place of "Allegheny,
        Pennsylvania".
    cache : path, optional
        The folder for downloads; by default ``~/.cache/skqcd``.
    """
    if not str(source).startswith(("http://", "https://")):
        return _daily_cases(_read_totals(Path(source).read_bytes(), source), state)
    folder = Path.home() / ".cache" / "skqcd" if cache is None else Path(cache)
    copy = folder / f"jhu-{hashlib.sha256(str(source).encode()).hexdigest()[:16]}.csv"
    if copy.exists():
        return load_jhu_counties(copy, state=state)
    content = _download(str(source))
    totals = _read_totals(content, source)  # First, so no error page is ever cached.
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(copy) as file:
        file.write(content)
    return _daily_cases(totals, state)


def _download(url: str) -> bytes:
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            return response.read()
    except (OSError, http.client.HTTPException) as error:
        raise OSError(
            f"Could not download {url} ({error!r}). Try again, or fetch the file "
            "another way and pass its path."
        ) from error


def _read_totals(content: bytes, source: object) -> pd.DataFrame:
    """Parse the file into cumulative cases, by date (rows) and county (columns)."""
    try:
        lines = pd.read_csv(io.BytesIO(content))
        lines, keys = lines.rename(columns=str.strip), ["Admin2", "Province_State"]
        if missing := [key for key in keys if key not in lines]:
            raise ValueError(f"it has no column {listing(missing)}")
        lines = lines.dropna(subset=keys)
        lines = lines[_is_county(lines)].set_index(keys)
        dates = {
            column: pd.to_datetime(column, format=form)
            for pattern, form in _DATE_FORMATS.items()
            for column in lines
            if re.fullmatch(pattern, column)
        }
        totals = lines[list(dates)].rename(columns=dates).apply(pd.to_numeric).T
        if totals.empty:
            raise ValueError("it has no dates or no counties")
    except ValueError as error:
        raise ValueError(
            f"{source} is not the Johns Hopkins county file ({error}). It should be a "
            "comma-separated UTF-8 file with the columns Admin2, Province_State and "
            "one for each date, such as 1/22/20."
        ) from error
    return totals.set_axis(pd.DatetimeIndex(totals.index, name="date")).sort_index()


def _is_county(lines: pd.DataFrame) -> pd.Series:
    """Return a mask of the counties, by name and code: copies often drop the codes."""
    names = lines["Admin2"].astype(str).str.strip()
    keep = ~names.str.contains(r"^Unassigned$|^Out of |Correction")
    if "FIPS" in lines:  # A county has a code, and 80000 and above are placeholders.
        keep &= pd.to_numeric(lines["FIPS"], errors="coerce") < 80_000
    if "UID" in lines:  # 840 is the United States, and no state's code is 70 or more.
        uid = pd.to_numeric(lines["UID"], errors="coerce")
        keep &= ~uid.between(840_70_000, 840_99_999)
    return keep


def _daily_cases(totals: pd.DataFrame, state: str | None) -> pd.DataFrame:
    county, states = (totals.columns.get_level_values(k).str.strip() for k in (0, 1))
    if state is not None and state not in states:
        raise ValueError(
            f"There is no state {state!r}, only {listing(states.unique(), 60)}."
        )
    daily = (totals - totals.shift(fill_value=0)).clip(lower=0)
    names = county if state else county + ", " + states
    daily = daily.set_axis(names.rename("county"), axis=1)
    return daily if state is None else daily.loc[:, states == state]
