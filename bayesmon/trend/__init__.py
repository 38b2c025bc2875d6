"""A Gaussian-process trend through abundance estimates, beside the tests of Anganuzzi (1993)."""
