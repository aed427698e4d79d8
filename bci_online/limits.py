"""Sizes past which input is refused at once, each well above real use."""

MAX_CHANNELS = 512
MAX_RATE_HZ = 32_768
# Stamps that are more sample periods apart than this cannot be in seconds.
MAX_STAMP_PACE = 300
MAX_DURATION_S = 24 * 3600
MAX_VALUES = 2**30  # samples times channels in one recording: 8 GiB in memory
MAX_TRIAL_FILES = 20_000  # in a folder that is read as one recording
MAX_CALIBRATION_BYTES = 2**30  # unpacked
LONGEST_MOVEMENT_S = 45.0  # of an effort or an attempt, in case a fault passes for imagery
