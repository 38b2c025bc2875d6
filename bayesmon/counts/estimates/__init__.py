"""What is worked out from draws of the model: totals, the region, the season's dates and forecasts.

The adjustments that are not in the likelihood are here too: `region` and `extrapolation`.
"""
