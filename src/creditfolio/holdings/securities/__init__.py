"""Step 5: which positions are corporate bonds."""
