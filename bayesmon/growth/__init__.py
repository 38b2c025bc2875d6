"""Weight at age, changing over cohorts."""
