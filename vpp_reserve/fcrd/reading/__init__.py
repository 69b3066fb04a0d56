"""Reading sessions, meters, flexibility, prices and activation."""
