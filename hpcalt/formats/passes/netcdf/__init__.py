"""The steps by which netcdf_product reads a file: its product, header, recipe and flags."""
