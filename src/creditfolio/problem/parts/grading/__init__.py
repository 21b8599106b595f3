"""What goes by rating: pds, spreads by grade and maturity, and today's market."""
