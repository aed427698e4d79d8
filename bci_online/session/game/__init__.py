"""`serve`: the session's live process, learner and folder, with a game in the operator's place."""
