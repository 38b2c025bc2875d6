"""Pennington's smoother with the Helser-Hayes bootstrap, and the maximum-likelihood random walk."""
