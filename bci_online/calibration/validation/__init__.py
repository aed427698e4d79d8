"""Step 3: from left-out trials to probabilities, a threshold and the verdict."""
