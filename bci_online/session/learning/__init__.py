"""The guided session's fitting process: scores, refits, advice and the report."""
