"""Finding one LSL stream, recovering from its faults, and reading its samples in microvolts."""
