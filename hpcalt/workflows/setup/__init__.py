"""What comes before a run: `hpcalt doctor`, `inspect` and `init`."""
