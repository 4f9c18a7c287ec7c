"""The steps of the crossovers stage."""
