"""Factors, copulas and outcomes: what the engines integrate over."""
