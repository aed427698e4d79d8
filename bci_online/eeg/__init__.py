"""What a signal means, whatever its source. It needs NumPy only."""
