"""What a move in spreads would cost at once: exposures and scenarios. Neither needs a probability."""
