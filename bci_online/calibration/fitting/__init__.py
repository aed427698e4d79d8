"""From trials to a model that scores windows: epoching, centring and training."""
