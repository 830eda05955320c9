"""The one way in for data: any container becomes a `Table`."""

from skqcd._input.columns import Columns
from skqcd._input.containers import read
from skqcd._input.kinds import Kinds
from skqcd._input.labels import read_labels
from skqcd._input.table import Layout, Table

__all__ = ["Columns", "Kinds", "Layout", "Table", "read", "read_labels"]
