"""`bci-online export`: session folders as a table of trials, or as BIDS."""
