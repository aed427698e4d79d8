"""`bci-online session`: its steps, its folder, its learner and its advice."""
