"""Time's one home: what a time axis is, and each row's phase in the season."""
