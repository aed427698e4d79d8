"""`bci-online export`: session folders as tables of trials and visits, a report, or BIDS."""
