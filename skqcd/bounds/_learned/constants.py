"""The constants of window and rolling bounds, except those of the robust fit.

They were chosen on the labelled and simulated data of docs/accuracy.md, which also
shows what is lost without each mechanism.
"""

# --- The filters
#: The lengths of the two running means. Three rows average out a lone value; sixteen
#: are quiet enough to stand for "before", and short enough to follow a daily cycle.
FAST, SLOW = 3, 16
#: A value that comes back to within this share of the fast mean ends an excursion, and
#: both means start again. Otherwise the way back would be a jump too.
RETURN = 0.25
#: The lengths of the two running medians. Three holidays in a week do not move the
#: first, and a bad fortnight hardly moves the second.
SHORT, LONG = 7, 25

# --- The limits
#: Rows between two updates of the level and the limits.
BLOCK = 16
#: Limits rest on the peak of this rank, or of a lower one where ``arl`` allows that
#: many alarms. A height reached so often is normal for the stream, while two peaks can
#: come from one incident.
RANK = 3
#: The peaks that are kept, and so the lowest rank.
N_PEAKS = 16
#: An excursion that lasts `LONGEST` blocks ends, and another begins. A baseline has to
#: show several, so there it lasts at most 1 / `EXCURSIONS` of the rows.
LONGEST, EXCURSIONS = 8, 6
#: Peaks are taken to thin out as this power of their height, as under Student's t(3).
TAIL_INDEX = 3
#: A tail is heavy if Geary's ratio is above this, which 3 in 100 normal baselines of
#: 200 rows reach; or if its peak is so many times that of a normal law.
HEAVY_RATIO, HEAVY_PEAK = 1.04, 1.5
#: Factors on the stretch. Window bounds cannot correct a limit, so they stretch a heavy
#: tail further. Rolling ones stretch a jump's tail less, since each false alarm raises
#: their peaks.
CAUTION, BOLDNESS = 1.7, 0.8
#: The most that the peak of a light tail is stretched. Otherwise a clean stream would
#: lose its sensitivity when many streams share ``arl``.
LIGHT_STRETCH = 5.0
#: A baseline holds few separate runs, so window bounds raise a run's spread by so many
#: times the square root of its length over the rows.
FEW_RUNS = 2.0

# --- Lasting shifts
#: The factor on the CUSUM's weight. It is above 1 since an alarm comes before a sum is
#: long enough to show all of its autocorrelation.
SHORT_SUM = 1.2
#: The slow mean's variance is put down to autocorrelation only as far as this weight.
#: Any more counts as wandering of the level.
LEAST_WEIGHT = 0.2
#: While the slow mean is beyond its usual peaks and so many of its standard
#: deviations, rows add nothing to the spreads. One change must not hide the next.
AWAY = 3.0
#: The slow mean spans at most this share of a baseline, so that it can wander.
LONGEST_WINDOW = 1 / 12
#: One row gives at most this share of an alarm, so it takes three; bursty streams get
#: less, down to 1 / `SLOW`.
ROW_SHARE = 0.35

# --- Rolling
#: The level is the median of so many means, which together span ``memory``.
N_MEANS = 25
#: Each of those means of counts rests on at least so many events.
LEAST_EVENTS = 3.0
#: A line replaces the median where it fits so many times better.
CLEAR_TREND = 3.0
#: The half-life of the spreads and the season, in memories; and that of the peaks, in
#: those half-lives, since what is rare has to be remembered for longer.
HALF_LIFE, PEAK_LIFE = 7.5, 5.0
#: Standard deviations at which a residual is winsorised, where it moves the season.
SEASON_CLIP = 3.0
#: The CUSUM's terms are updated with a lag of this many blocks. Otherwise a shift would
#: widen them before it was detected.
DELAY = 4

# --- Naming and holding
#: A stream is suspect from this share of its limit on, if noise would get there in
#: some stream with no more than this chance.
SUSPECT, SUSPECT_RISK = 0.33, 0.005
#: The factors by which a held filter's high fades on a suspect row or where the noise
#: has widened, and otherwise.
FADING, CALM_FADING = 0.995, 0.96
#: For `SLOW` rows after a jump, the value filter's high grows by at most this factor a
#: row, so that an outbreak that goes on growing alarms again.
RISING = 1.02
#: The same for a run's high, once the run has filled with the held level. A change that
#: doubles within some 140 rows therefore alarms again.
RUN_RISING = 1.005
#: The calm rows that end a hold: the fewest, so many for each sudden row in it, and
#: the most. A brief change is soon over. A stream that needs over half of the most is
#: *restless*, and does not flap.
FEWEST_CALM, CALM_PER_JUMP, MOST_CALM = 6, 4, 48
#: One row gives at most this share of a recovery; in a restless stream, 1 / `SLOW`.
#: After a fall in a skewed family, a few high values carry most of the evidence.
BACK_SHARE = 0.2

# --- Sensitivity
#: A stream is "nearly blind" if it cannot detect a change of this many times its
#: noise within `LONG` rows.
BLIND = 8.0
