"""Finding one LSL stream, outlasting its faults, and giving its samples in microvolts."""
