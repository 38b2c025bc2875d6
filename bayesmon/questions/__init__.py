"""Trajectories, statements and the questions that lead from one to the other. Knows no analysis."""
