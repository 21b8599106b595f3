"""Step 8: each bond's rating, spread, pd and recovery."""
