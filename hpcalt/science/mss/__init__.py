"""The mean sea surface from several missions, after the CLS method of 1999. Arrays only."""
