"""One analysis over many series."""
