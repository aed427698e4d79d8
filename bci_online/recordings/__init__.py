"""Reading a file or an MNE object into a `Recording`: microvolts, channel names and cues.

`read.read_recording` is the entry. It has the format's reader make a `ParsedFile`, adds any cues
from a second file, and lets `finish` apply the checks that all formats share.
"""
