"""A synthetic headset, for trying everything without hardware."""
