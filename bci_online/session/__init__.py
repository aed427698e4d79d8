"""Cueing a person and saving their EEG, for calibration."""
