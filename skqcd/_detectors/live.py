"""What a live monitor can tell, and be told."""

from typing import Any, Self

import pandas as pd

from skqcd._data.table import Table
from skqcd._detectors import reports
from skqcd._detectors.fitted import FittedAttributes
from skqcd._explaining.latest import latest_table
from skqcd._running import operating
from skqcd._running.run import Run
from skqcd.exceptions import DataWarning, warn


class LiveMonitor(FittedAttributes):
    @property
    def episodes_(self) -> pd.DataFrame:
        """As `episodes`, for the rows given to `partial_fit` since `fit`.

        They are in the order of their alarms. One that has closed no longer changes.
        """
        return reports.episodes(self._fitted())

    @property
    def latest_(self) -> pd.DataFrame:
        """The rows of `explain` for the last row monitored, as the monitor saw it.

        It is empty until `partial_fit` has monitored a row.
        """
        return latest_table(self._fitted())

    def accept(self, streams: Any) -> Self:
        """Take these streams' present level as normal from now on.

        The level is that of the latest rows of the stream's open episode, which closes
        as "accepted". Seasons, spreads, past alarms and other streams are untouched.

        Parameters
        ----------
        streams : name or list of names
            A column's name stands for all its streams.
        """
        self._run = operating.accept(self._fitted_parts()[0], streams)
        return self

    def mute(self, streams: Any = None, until: Any = None) -> Self:
        """Raise no alarms from these streams, and learn nothing from them.

        Their open episodes close as "muted". A change that outlasts the mute alarms
        again.

        Parameters
        ----------
        streams : name or list of names, optional
            By default, all.
        until : time, span or number, optional
            Rows from this time on are watched again. A span such as ``"2h"`` counts
            from `last_time_`. Without timestamps it is a number, as in the alarms'
            ``time``. By default the mute lasts until `unmute`.
        """
        self._run = operating.mute(self._fitted_parts()[0], streams, until)
        return self

    def unmute(self, streams: Any = None) -> Self:
        """Watch these streams again from the next row on; by default, all."""
        self._run = operating.unmute(self._fitted(), streams)
        return self


def warn_of_hindsight(run: Run, table: Table) -> None:
    """``table`` is in time order.

    The rows of `fit` do not count: any estimator may be asked about its own sample.
    """
    last = run.watermark.trusted
    if last is None or not (run.settings.is_rolling and table.is_timed and len(table)):
        return
    if n_seen := int((table.index_in_order() <= last).sum()):
        warn(
            f"The rolling bounds have learned from the rows up to {last}, and {n_seen} "
            "of these are no later. They are judged by the bounds as they now stand, "
            "so a past change may vanish or turn round. For what the monitor saw at "
            "the time, use episodes_, alarms_ and latest_.",
            DataWarning,
        )
