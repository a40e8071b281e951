"""Run the manual's examples, and save the figure of each that a picture follows.

python docs/examples.py [page ...]
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
DOCS = Path(__file__).parent
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\((\S+)\))?", re.DOTALL)

for page in [DOCS / name for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
    blocks, names = BLOCK.findall(page.read_text("utf-8")), {}
    for code, picture in blocks if any(picture for _, picture in blocks) else ():
        exec(code, names)
        if picture:
            plt.savefig(DOCS / picture, dpi=110)
        plt.close("all")
