"""Step 1: from recordings and their cues to labelled trials."""
