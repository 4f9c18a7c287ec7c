"""`hpcalt offsets`: how far one mission lies from another."""
