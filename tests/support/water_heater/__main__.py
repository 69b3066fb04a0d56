"""The command line of a vpp-reserve that has water heaters: `python -m support.water_heater`.

With FORGET_LEVEL set, their description wrongly says that they store nothing.
"""

import os
from dataclasses import replace
from pathlib import Path

from support.water_heater import WATER_HEATERS
from vpp_reserve.case.devices import KINDS
from vpp_reserve.model import devices

# In the source, these would be an entry of KINDS and a file in model/devices/.
KINDS["water_heaters"] = replace(WATER_HEATERS, has_level="FORGET_LEVEL" not in os.environ)
devices.__path__.append(str(Path(__file__).with_name("equations")))

if __name__ == "__main__":
    from vpp_reserve.cli.main import main

    main()
