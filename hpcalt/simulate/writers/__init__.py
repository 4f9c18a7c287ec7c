"""The files of a simulated mission, one module per format."""
