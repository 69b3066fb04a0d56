"""Networks in every format that we read. Each becomes a pandapower net, and then a feeder."""
