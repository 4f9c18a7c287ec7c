"""What hpcalt knows of missions and of netCDF products, as data."""
