"""BrainFlow's boards as LSL headsets."""
