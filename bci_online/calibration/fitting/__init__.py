"""Step 2: from trials to a model that scores windows."""
