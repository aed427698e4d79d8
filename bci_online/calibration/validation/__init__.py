"""From out-of-fold scores to probabilities, a threshold and the figures of the verdict."""
