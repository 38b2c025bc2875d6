"""Whole schemes: many series in one run, multi-species indicators, and the power of a design."""
