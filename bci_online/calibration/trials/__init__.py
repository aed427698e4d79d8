"""From recordings and their cues to labelled trials."""
