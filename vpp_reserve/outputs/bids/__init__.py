"""From a run to offers, from offers to bids, and from bids to a market’s file."""
