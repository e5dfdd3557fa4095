"""A stand-in for a slow simulator: reads parameters from one file, and writes a result to another.

Of its 400 parameters, six matter.
"""

import math
import sys
import time
from pathlib import Path

p = [float(word) for word in Path(sys.argv[1]).read_text().split()]
time.sleep(0.02)
drag = p[12] * p[40] ** 2 + math.exp(p[77] - p[203]) + math.sin(p[310]) / p[399]
Path(sys.argv[2]).write_text(f"{drag!r}\n")
