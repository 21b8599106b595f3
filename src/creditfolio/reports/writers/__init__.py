"""Each result in words and tables."""
