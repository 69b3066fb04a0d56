"""From a vector z of standard normals to a realisation: errors, sessions and outages.

Start with `realisation.py`. `history/` learns a window's errors and sessions from the past.
"""
