"""`hpcalt mss`: read and adjust the missions, fit the covariance, solve the tiles, write."""

from hpcalt.workflows.mss.run import estimate_mss

__all__ = ["estimate_mss"]
