"""The guided session's live process: one thread that reads, decodes and records the headset."""
