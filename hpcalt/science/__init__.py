"""The formulas and estimators: arrays in, arrays out, with no ranks, files or config."""
