"""`hpcalt reprocess`: `run` calls the along-track, crossovers, mean and grids stages in turn."""
