"""Unusual years and lasting changes, against a baseline period (de la Mare and Constable 2000)."""
