"""Frozen, typed inputs, and reading and checking them."""
