"""Models that the user changes or writes, fitted as the analyses' own are."""
