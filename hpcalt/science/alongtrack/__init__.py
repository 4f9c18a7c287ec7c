"""From the records of one pass to heights at the points of the reference track."""
