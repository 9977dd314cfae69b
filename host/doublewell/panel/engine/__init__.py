"""What the panel does behind its window: no widgets here."""
