"""What people take away from a run: its HTML page (report/) and its bid files (bids/)."""
