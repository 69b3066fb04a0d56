"""The equations of each kind of device, in the file that is named after its table.

Each has a function `add_block(state, block, devices)`, which is called once for every state.
`generators.py` is the simplest. `storage.py` and `inverter.py` are parts that several kinds use.
`car.py` has the limits of one charging session.
"""
