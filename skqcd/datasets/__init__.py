"""The paper's scenarios, and a loader for the COVID-19 counts that it uses."""

from skqcd.datasets._covid import JHU_URL, load_jhu_counties
from skqcd.datasets._scenarios import Scenario, make_change

__all__ = ["JHU_URL", "Scenario", "load_jhu_counties", "make_change"]
