"""Note a release's notebooks and params/, so that `upgrade` can tell them from a user's edits. Give the release's folder."""

import json
import sys
from pathlib import Path

from mortgagelab.workbench.upgrade import RELEASED, hashes_in

release = Path(sys.argv[1])
files = [
    path.relative_to(release) for path in sorted([*release.glob("notebooks/*.ipynb"), *release.glob("params/**/*.*")])
]
known = json.loads(RELEASED.read_bytes()) if RELEASED.exists() else []
RELEASED.write_text(json.dumps([*known, hashes_in(release, files)], indent=1) + "\n", encoding="utf-8")
