"""From alarms to changes that have a beginning, a size, and perhaps an end."""
