"""A recording, played over LSL as if it were a headset."""
