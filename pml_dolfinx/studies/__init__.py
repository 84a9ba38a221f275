"""Work over many frequencies."""
