"""A run's result, its averages and its files."""
