"""A stream in progress: the one path that ``predict`` and ``partial_fit`` share."""
