"""The guided session: from cap on to control, in the browser."""
