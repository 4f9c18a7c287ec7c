"""Maps from the collinear table: 0.5° ten-day bins and 1° five-day Gaussian averages."""
