"""What ``fit`` settles: checked parameters, the laws and the threshold."""
