"""What is expected on a row: the level, the season and the spread."""
