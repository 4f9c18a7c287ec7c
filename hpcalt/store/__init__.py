"""The folder of a run: its lock, its work files, and how a finished one is opened."""
