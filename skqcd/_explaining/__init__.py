"""Why a run alarmed or did not: what was expected, the limits, and the episodes."""
