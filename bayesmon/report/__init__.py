"""Plots, terminal output, the HTML report and notebook displays."""
