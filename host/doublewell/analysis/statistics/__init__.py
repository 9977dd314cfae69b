"""What the samples' distributions and switches say, with errors."""
