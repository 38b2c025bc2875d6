"""Regressions whose coefficients drift: `regression` and `growth`, on one state-space core."""
