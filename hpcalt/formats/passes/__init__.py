"""The altimetry that hpcalt reads, one module per format."""
