"""The steps of a survey: list the files, look into each, and choose among copies."""
