"""What follows a crossing of the threshold: naming, holding, and the record."""
