"""The questions a user asks: allocation, premium, risk, weights, sweeps and the paper's tables."""
