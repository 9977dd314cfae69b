"""Expected values that no formula gives, with their standard errors. generate.py makes them."""

import json
from pathlib import Path

from doublewell.support.estimate import Estimate

_STORED = json.loads(Path(__file__).with_name("values.json").read_text(encoding="utf-8"))
REFERENCE = {name: Estimate(*pair) for name, pair in _STORED.items()}
