"""The report of a run, and the comparison of two.

A *scan* reads a large result in pieces, on all ranks, and adds up small sums. A *section* turns
sums into figures, tables and checks, on one rank.
"""
