"""`hpcalt plot`: a map, a series or a section of a run, drawn from what `extract` gives."""
