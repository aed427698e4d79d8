"""The live loop: from a headset's samples to messages."""
