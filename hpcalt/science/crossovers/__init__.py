"""Crossovers, and the orbit error that they reveal."""
