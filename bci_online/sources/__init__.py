"""Things that act as a headset: a BrainFlow board, a replayed file and a synthetic person."""
