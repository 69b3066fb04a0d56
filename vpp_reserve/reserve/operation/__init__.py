"""Runs a day as a control room would, against the calls that really came.

Start with day.py. Every 15 minutes, control.py schedules the next hours from what outlook.py
knows, and plant.py lets the devices follow the calls. books.py adds up the delivery and the money.
"""
