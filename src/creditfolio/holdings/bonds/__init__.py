"""Step 7: each bond's rating, yield, spread, pd and recovery."""
