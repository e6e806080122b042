"""Text to columns, and columns to text."""
