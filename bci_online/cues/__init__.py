"""Cues: their protocols, their sources, their words, and the file that they are saved in."""
