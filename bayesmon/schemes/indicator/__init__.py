"""The multi-species indicator."""
