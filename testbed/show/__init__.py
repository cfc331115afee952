"""Results for people: the console, plots and the report."""
