"""What the draws say about new rows."""
