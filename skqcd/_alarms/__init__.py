"""What follows a crossing of the threshold: identification, holds and episodes."""
