"""What is read beside the altimetry: grids, tables, tide models and gauges."""
