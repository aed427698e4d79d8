"""The learner: the child process that scores blocks, refits, advises and writes the report."""
