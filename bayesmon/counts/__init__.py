"""Site by year counts: TRIM and its generative twin."""
