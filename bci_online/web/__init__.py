"""One web server and one set of widgets, for the console and the guided session."""
