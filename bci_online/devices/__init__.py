"""Things that move while an effort lasts: a serial port, and the keyboard."""
