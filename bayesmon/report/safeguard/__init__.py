"""The safeguard that holds every statement against its data.

Each doubt becomes an `Alternative`: a second fit, which takes the same questions as the first.

- `agreement` sets each year's observations beside the fit. Its alternative takes the years that differ as observed.
- `outliers` finds a value, year or site that the rest of the table makes very surprising. The alternative, from
  `leaving_out`, is the analysis run again without it.

`holding` then marks a statement as fragile if an alternative answers it materially otherwise.
"""
