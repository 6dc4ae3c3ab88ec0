"""Cell and pack models. Positive current is discharge."""
