"""Note a release's notebooks and params/, so that `upgrade` can tell them from a user's edits. Give the release's folder."""

import json
import sys
from pathlib import Path

from mortgagelab.workbench.upgrade import RELEASED, content_hash

release = Path(sys.argv[1])
known = json.loads(RELEASED.read_bytes()) if RELEASED.exists() else {}
for path in sorted([*release.glob("notebooks/*.ipynb"), *release.glob("params/**/*.*")]):
    if (name := path.relative_to(release).as_posix()).startswith("params/estimated/"):
        continue
    known[name] = list(dict.fromkeys([*known.get(name, []), content_hash(path)]))
lines = [f" {json.dumps(name)}: {json.dumps(hashes)}" for name, hashes in sorted(known.items())]
RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
