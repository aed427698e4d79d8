"""What `evaluate` does: methods, people and pairs of classes, side by side."""
