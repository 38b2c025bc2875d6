"""The files of the original TRIM program: commands and data in, listings and results out."""
