"""One notebook's way to params/estimated/, which keeps track of the data that each estimate came from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mortgagelab.data import lineage
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.workbench import reads, store
from mortgagelab.workbench.inputs import RECORDS
from mortgagelab.workbench.sections import DataUsed, basis_of
from mortgagelab.workbench.stamps import short_hash
from mortgagelab.workbench.workspace import checked_name

ESTIMATES = "estimates"  # In the account of inputs, an estimate stands for the columns behind it.


@dataclass(frozen=True)
class Estimates:
    folder: Path
    used: list[DataUsed]  # grows as the notebook reads
    behind: dict[str, list[lineage.Origin]]

    def _path(self, name: str) -> Path:
        return self.folder / f"{checked_name(name)}.json"

    @property
    def _records(self) -> list[DataUsed]:
        return [used for used in self.used if used.kind in RECORDS]

    def save(self, name: str, estimates: Any) -> None:
        self.behind[name] = sorted(lineage.so_far())
        origin = {
            "synthetic": basis_of(self.used) == "synthetic",
            "input_hash": short_hash(sorted({used.hash for used in self._records})),
            "sample_size": {used.kind: used.rows for used in self._records},
        }
        records = {f"input:{used.kind}" for used in self._records if not used.synthetic}
        inputs = {key: value for key, value in reads.so_far().items() if key in records}
        store.save(self._path(name), estimates, origin | {"inputs": inputs} if inputs else origin)

    def load(self, name: str, optional: bool) -> Any:
        path = self._path(name)
        reads.note_file(path)
        if not path.exists():
            if optional:
                return None
            raise InputError(
                f"params/estimated/{path.name} does not exist. Run the notebook that writes it, or `mortgagelab refresh`."
            )
        estimates, origin = store.load(path)
        if optional and origin["synthetic"]:
            return estimates if basis_of(self.used) == "synthetic" else None
        hashes = sorted({used.hash for used in self._records})
        same = origin["input_hash"] in [short_hash(hashes), *(short_hash([one]) for one in hashes)]
        reads.note(*origin["inputs"])
        same = same or (bool(origin["inputs"]) and reads.still_current(origin["inputs"]))
        if optional and not same:
            assume(f"The estimates in {path.name} come from other data than the present inputs, and are not used.")
            return None
        if not same:
            kind = "synthetic data" if origin["synthetic"] else "your own data"
            caution(
                f"The estimates in {path.name} come from other data than this notebook's ({kind}). Run the earlier notebooks again to match them."
            )
        lineage.count([(ESTIMATES, name)])
        return estimates
