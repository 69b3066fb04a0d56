"""What a case is: frozen types for the settings, the devices, the forecast and the network.

Nothing here reads a file; `inputs` does. Start with `case.py`. `devices.py` describes each kind of
device, and `pool.py` joins cases that bid as one.
"""
