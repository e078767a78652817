"""Every example in a docstring or a page runs, in a new workspace.

A study's examples go on from the one in its package's docstring, which sets the scene.
"""

import doctest
import importlib
import pkgutil
import re

import pytest

import interface
import mortgagelab as ml
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::mortgagelab.errors.ModelWarning")

MODULES = [found.name for found in pkgutil.walk_packages(ml.__path__, "mortgagelab.") if "__main__" not in found.name]


def package_of(module):
    parts = module.split(".")
    return ".".join(parts[:3] if parts[1] == "studies" and hasattr(ml, parts[min(2, len(parts) - 1)]) else parts[:2])


def examples(name):
    return [test for test in doctest.DocTestFinder().find(importlib.import_module(name)) if test.examples]


def test_every_public_name_has_an_example():
    assert [name for name, item in interface.public() if ">>>" not in (item.__doc__ or "")] == []


@pytest.mark.parametrize("package", sorted({package_of(name) for name in MODULES if examples(name)}))
def test_the_examples_in_docstrings_run(package, workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    runner, scene = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), {}
    for test in (test for name in MODULES if package_of(name) == package for test in examples(name)):
        assert not any(example.options.get(doctest.SKIP) for example in test.examples), f"{test.name} skips an example"
        own = dict(test.globs)
        test.globs.update(scene)
        assert runner.run(test, clear_globs=False).failed == 0
        if test.name == package:
            scene = {name: value for name, value in test.globs.items() if own.get(name) is not value}


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.stem)
def test_the_examples_in_the_manual_run(page, workspace):
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, {"flags": {}})


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def test_the_reference_names_every_public_call():
    parts = dict(re.findall(r"(?ms)^## `ml\.(\w+)`$(.*?)(?=^## |\Z)", page("reference")))
    calls = [(name, name.rpartition(".")) for name, _ in interface.public()]
    calls += [(f"Step.{name}", ("Step", ".", name)) for name in vars(ml.Step) if name[0] != "_"]
    assert [full for full, (home, _, name) in calls if f"`{name}`" not in parts.get(home, page("reference"))] == []


def test_the_index_of_equations_points_at_code_that_exists():
    places = re.findall(r"`([\w/]+\.py):(\w+)`", page("equations"))
    code = {file: (ROOT / "lib" / "mortgagelab" / file).read_text(encoding="utf-8") for file, _ in places}
    assert places and [place for place in places if not re.search(rf"(def|class) {place[1]}\b", code[place[0]])] == []
