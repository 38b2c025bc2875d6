"""One analysis from settings to an output folder."""
