"""Bonds from a second file, a benchmark or a list of trades, matched to the holdings and added to them."""
