"""Following the plant while a potential runs."""
