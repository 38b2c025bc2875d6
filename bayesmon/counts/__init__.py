"""Site by year counts: TRIM and its generative twin."""

from bayesmon.counts.classical import Series, combine_strata

__all__ = ["Series", "combine_strata"]
