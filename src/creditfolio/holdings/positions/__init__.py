"""Step 4: which rows are positions, and what they are worth."""
