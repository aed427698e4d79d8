"""The one live loop, and what `run`, `record` and `session` plug into it."""
