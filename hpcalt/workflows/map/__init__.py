"""`hpcalt map`: from runs and files of any missions to daily maps. run.py lists the stages."""
