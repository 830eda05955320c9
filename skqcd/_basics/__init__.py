"""What every layer leans on: array types, parameter checks, limits, safe writes."""
