"""Which results belong to the present inputs, which of those are stale, and what a refresh clears away."""

from pathlib import Path

from mortgagelab.errors import InputError, listing
from mortgagelab.workbench import sections
from mortgagelab.workbench.chain import Notebook, Plan
from mortgagelab.workbench.reads import Present, Record
from mortgagelab.workbench.studies import REPORT, STUDIES, study_of
from mortgagelab.workbench.workspace import remove


def in_words(key: str) -> str:
    kind, _, name = key.partition(":")
    words = {
        "setting": f"the setting {name}",
        "input": f"the {name}",
        "library": "mortgagelab",
        "kept": f"the table {name}",
    }
    return words.get(kind, name)


def of_other_inputs(present: Present, records: dict[str, Record]) -> set[str]:
    return {name for name, record in records.items() if present.changed(record.only("input"))}


def stale(present: Present, records: dict[str, Record]) -> dict[str, str]:
    """By notebook, what has changed since it ran. What rests on a stale result is stale too."""
    found, tainted = {}, dict[str, str]()
    for name, record in sorted(records.items()):
        read = {
            key: value for key, value in record.read.items() if not key.startswith("kept:")
        }  # The shelf may be emptied.
        causes = [*map(in_words, present.changed(read)), *(tainted[key] for key in record.read if key in tainted)]
        if causes:
            found[name] = listing(dict.fromkeys(causes), most=3)
            tainted |= dict.fromkeys(record.wrote, f"what {name} reads")
    return found


def is_current(present: Present, notebook: Notebook) -> bool:
    record, executed = (
        Record.all_in(present.workspace).get(notebook.path.stem),
        present.workspace.outputs / "notebooks" / notebook.path.name,
    )
    if record is None or record.by_hand or notebook.study == REPORT or not executed.exists():
        return False
    return not present.changed(record.read | record.wrote)


def _outputs(present: Present, record: Record) -> set[Path]:
    files = {present.path_of(key.removeprefix("file:")) for key in record.wrote if key.startswith("file:outputs/")}
    home = present.workspace.outputs
    return files | {home / "reads" / f"{record.notebook}.json", home / "notebooks" / f"{record.notebook}.ipynb"}


def forget(present: Present, name: str) -> None:
    """A notebook that runs again leaves nothing of its last run behind, but for what another has written since."""
    records = Record.all_in(present.workspace)
    if (record := records.pop(name, None)) is not None:
        current = [other for other in records.values() if not other.by_hand]
        for path in _outputs(present, record).difference(*(_outputs(present, other) for other in current)):
            remove(path)


def clear(present: Present, plan: Plan, same_inputs: bool) -> list[str]:
    """Leftovers of the studies that run, and all results of other inputs. Returns the studies that lose theirs for that."""
    workspace, records = present.workspace, Record.all_in(present.workspace)
    recorded = {record.step or name for name, record in records.items()}
    unrecorded = [
        path.stem for path in sections.folder(workspace).glob("*.json") if path.stem not in recorded and not same_inputs
    ]
    foreign = set(map(study_of, [*of_other_inputs(present, records), *unrecorded])) - set(plan.studies)
    planned = [records[notebook.path.stem] for notebook in plan.notebooks if notebook.path.stem in records]
    kept, studies = set().union(*(_outputs(present, record) for record in planned)), {*plan.studies, *foreign}
    # The user's own notebooks are all planned, so a result of theirs without one is of a notebook that was deleted.
    studies |= {study_of(name) for name, record in records.items() if not record.by_hand} - set(STUDIES)
    files = [path for study in studies for path in (workspace.outputs / study).glob("*")]
    files += [
        path
        for part in ("notebooks", "sections", "reads")
        for path in (workspace.outputs / part).glob("*")
        if study_of(path.stem) in studies
    ]
    for path in files:
        if not any(own.is_relative_to(path) for own in kept):
            remove(path)
    for study in foreign:
        remove(workspace.outputs / study)
    return sorted(foreign)


def check_own_results(present: Present, notebook: Notebook, done: list[Notebook]) -> None:
    """Two notebooks never write one result."""
    records = Record.all_in(present.workspace)
    own = records.get(notebook.path.stem)
    for other in (records[n.path.stem] for n in done if n is not notebook and n.path.stem in records):
        if own and (
            both := sorted(
                key.removeprefix("file:") for key in own.wrote if key in other.wrote and key.startswith("file:outputs/")
            )
        ):
            raise InputError(
                f"{other.notebook} and {own.notebook} both write {listing(both, most=3)}. Give the results of one of them other names."
            )
