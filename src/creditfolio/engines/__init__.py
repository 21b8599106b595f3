"""Arrays in, arrays out. Engines see factor nodes and outcomes, never copulas or ratings."""
