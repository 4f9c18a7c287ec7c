"""The global analyses of a run: arrays in, arrays out."""
