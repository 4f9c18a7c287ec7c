"""The files that hpcalt writes."""
