"""Every constant of window and rolling bounds, but for those of the robust fit.

They were chosen on the labelled data and the simulated kinds of docs/accuracy.md, which
also shows what is lost without each mechanism.
"""

# --- The filters
#: The lengths of the two running means. Three rows average out a lone value; sixteen
#: are quiet enough to stand for "before", and short enough to follow a daily cycle.
FAST, SLOW = 3, 16
#: A value that comes back to within this share of the fast mean ends an excursion, and
#: both means start again. Otherwise the way back would be a jump too.
RETURN = 0.25

# --- The limits
#: Rows between two updates of the level and the limits.
BLOCK = 16
#: A peak that has come so often is the stream's nature. Twice can be one incident.
RANK = 3
#: Blocks after which an excursion that goes on counts as another. A baseline has to
#: show several, so its own are at most a sixth of its rows.
LONGEST, EXCURSIONS = 8, 6
#: Peaks are taken to thin out as this power of their height, as under Student's t(3).
TAIL_INDEX = 3
#: The least that a limit lies beyond the peak, whatever ``arl``.
LEAST_STRETCH = 1.35
#: A tail is heavy if Geary's ratio is above this, which 3 in 100 normal baselines of
#: 200 rows reach; or if its peak is so many times that of a normal law.
HEAVY_RATIO, HEAVY_PEAK = 1.04, 1.5
#: Bounds that must be right the first time stretch a heavy tail further. Rolling ones
#: can be bolder with any, since each mistake raises their peaks.
CAUTION, BOLDNESS = 1.7, 0.8
#: The most that the peak of a light tail is stretched. Beyond that the many streams
#: that share ``arl`` would blind a clean one.
LIGHT_STRETCH = 5.0

# --- Lasting shifts
#: An alarm comes before a sum is long enough to show all of its autocorrelation.
SHORT_SUM = 1.2
#: Autocorrelation excuses the slow mean's variance down to this weight. What is left is
#: wandering of the level.
LEAST_WEIGHT = 0.2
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
#: Blocks for which the CUSUM's terms wait, or a shift would widen them before it was
#: seen.
DELAY = 4

# --- Naming and holding
#: A stream is suspect from this share of its limit on, if noise would get there in
#: some stream with no more than this chance.
SUSPECT, SUSPECT_RISK = 0.33, 0.005
#: What is left of a held filter's high after a suspect row, and after a calm one.
FADING, CALM_FADING = 0.995, 0.96
#: For `SLOW` rows after a jump, the value's high rises by at most this a row, so that
#: an outbreak that goes on growing alarms again.
RISING = 1.02
#: The calm rows that end a hold: the fewest, so many for each sudden row in it, and
#: the most. A brief change is soon over, and a restless stream does not flap.
FEWEST_CALM, CALM_PER_JUMP, MOST_CALM = 6, 4, 48
#: A stream is nearly blind if in so many rows it cannot see so many times its noise.
PATIENCE, BLIND = 50, 8.0
