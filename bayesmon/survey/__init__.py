"""A survey index as a random walk seen with error (Pennington 1985; Helser and Hayes 1995)."""
