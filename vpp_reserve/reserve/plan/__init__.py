"""`plan`: what to sell of each product in each block, together with the day's energy.

Start with job.py. choosing.py certifies what search.py finds, on the proposals of master.py.
prices.py gives each bid its cost, and result.py puts the plan together.
"""
