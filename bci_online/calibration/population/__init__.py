"""Other people's class means, which a calibration can start from."""
