"""`hpcalt export`: a finished run in the forms that other software reads."""
