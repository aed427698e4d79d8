"""The rules that files and live streams share: channels, units, markers and gaps. NumPy only."""
