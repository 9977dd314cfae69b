"""The θ that a tuned loop will hold, and its error."""
