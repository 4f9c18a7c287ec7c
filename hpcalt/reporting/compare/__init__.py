"""`hpcalt compare`: what changed between two runs of the same passes."""
