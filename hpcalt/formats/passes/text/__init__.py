"""Text tables of time, position and height: rads2asc, CMEMS as CSV, and anyone's own."""
