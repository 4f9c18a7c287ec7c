"""Estimators for the level of one mission against another."""
