"""Private: the BIDS tables of a night."""
