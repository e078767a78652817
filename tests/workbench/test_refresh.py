import json
import re

import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.workbench import chain, settings
from support import DATA, ROOT, add_notebook, cli, keep_notebooks, refresh, snapshot, write

STEP = "import mortgagelab as ml\nstep = ml.Step('19_mine', 'Mine?')\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["default_rsk"], "'default_rsk' is not a study. Did you mean 'default-risk'?"),
        (["--set", "drws=5"], "'drws' is not a setting. Did you mean 'draws'?"),
        (["--set", "tax_rate=28"], "Rates and shares are fractions"),
        (["--households", "absent.csv"], "absent.csv does not exist"),
    ],
)
def test_a_slip_is_refused_with_exit_2(workspace, arguments, message):
    done = cli("refresh", "-w", workspace, *arguments)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_a_slip_in_the_settings_file_is_named(workspace):
    path = write(workspace / "params", "settings.toml", "[default_risk]\ntax_rat = 0.3\n")
    with pytest.raises(
        ml.InputError, match=r"settings.toml: default_risk: 'tax_rat' is not a known key. Did you mean 'tax_rate'"
    ):
        settings.load_settings(path, {})


def test_the_shipped_settings_file_lists_every_setting_with_a_valid_value(tmp_path):
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", (ROOT / "params" / "settings.toml").read_text(encoding="utf-8"))
    given = settings.load_settings(write(tmp_path, "s.toml", text), {}).model_dump(exclude_unset=True)
    keys = [
        f"{name}.{key}" if isinstance(value, dict) else name
        for name, value in given.items()
        for key in (value if isinstance(value, dict) else [0])
    ]
    assert keys == settings._keys()


def test_a_failed_notebook_is_named_and_leaves_the_last_good_run(workspace):
    keep_notebooks(workspace, 90)
    add_notebook(workspace, "19_mine", STEP + "step.save('mine', {'x': 1})\nstep.finding('<b>Mine</b>')\nstep.finish()")
    report = refresh(workspace, "default-risk") / "report.html"
    assert "&lt;b&gt;Mine&lt;/b&gt;" in report.read_text(encoding="utf-8")
    good = snapshot(workspace)
    add_notebook(workspace, "19_mine", STEP + "step.save('mine', {'x': 2})", "1 / 0")
    done = cli("refresh", "default-risk", "-w", workspace)
    assert done.returncode == 1
    assert "19_mine.ipynb, code cell 3 failed: ZeroDivisionError: division by zero" in done.stderr
    assert snapshot(workspace) == good


def test_init_never_overwrites(workspace):
    mine = write(workspace / "params", "settings.toml", "seed = 7\n")
    (workspace / "notebooks" / "90_report.ipynb").unlink()
    assert "Added 1 files" in cli("init", workspace).stdout
    assert mine.read_text() == "seed = 7\n"


def test_estimates_from_other_data_are_flagged(workspace, capsys):
    step = ml.Step("11_default_risk", "?", {"seed": 99, "countries": ["MT"]})
    step.survey()
    assert "NL" in step.load("employment")
    assert "come from other data than this notebook's" in capsys.readouterr().err


def test_own_data_is_never_topped_up_with_synthetic_records(workspace, tmp_path):
    homes = write(
        tmp_path, "h.csv", "household_id,weight,house_value,mortgage_balance,mortgage_payment_m,deposits\na,1,1,1,1,1\n"
    )
    done = cli("refresh", "default-risk", "-w", workspace, "--households", homes)
    assert (done.returncode, "needs --members" in done.stderr) == (2, True)
    with pytest.raises(ml.InputError, match="needs the members"):
        ml.Step("10_employment", "?", {"households": [str(homes)]}).survey()


@pytest.mark.shared
def test_the_scf_under_the_feds_scenarios(workspace):
    keep_notebooks(workspace, 0, 10, 11, 90)
    history, *scenarios = sorted((DATA / "macro").glob("2025-Table_*"))
    inputs = [
        "--households",
        DATA / "scf" / "scfp2019s.zip",
        "--macro",
        history,
        *(x for s in scenarios for x in ("--scenario", s)),
    ]
    outputs = refresh(workspace, "default-risk", *inputs, "--set", "draws=20")
    baseline, adverse = (
        rows for _, rows in pd.read_csv(outputs / "default-risk" / "paths.csv").groupby("scenario", sort=False)
    )
    assert baseline.year.tolist() == [1, 2, 3]
    assert adverse.pd.mean() > 3 * baseline.pd.mean() > 0
    assert pd.read_csv(outputs / "default-risk" / "drivers.csv").unemployment[0] == 0.041
    stored = json.loads((workspace / "params" / "estimated" / "employment.json").read_text())
    assert (stored["synthetic"], stored["sample_size"]["households"]) == (False, 28_885)
    assert "ynthetic" not in (outputs / "report.html").read_text(encoding="utf-8").partition("</style>")[2]


def test_the_published_bridges_need_no_microdata(workspace, tmp_path):
    history = write(tmp_path, "past.csv", "date,unemployment\n2024Q4,4%\n")
    scenario = write(tmp_path, "slump.csv", "date,unemployment\n" + "".join(f"2025Q{q},10%\n" for q in range(1, 5)))
    outputs = refresh(workspace, "default-risk", "--scenario", scenario, "--macro", history, "--set", "country=us")
    assert pd.read_csv(outputs / "default-risk" / "paths.csv").pd.item() == pytest.approx(0.0244, abs=5e-5)
    assert "published equations of Gross et al. (2022, Table 5), with no microdata" in (
        outputs / "report.html"
    ).read_text(encoding="utf-8")
    # By hand, a notebook goes on with the same data.
    assert list(ml.Step("14_published_bridges", "?").scenarios()) == ["slump"]


def test_a_copied_notebook_keeps_the_needs_of_its_original(workspace):
    folder = workspace / "notebooks"
    (folder / "19_mine.ipynb").write_bytes((folder / "11_default_risk.ipynb").read_bytes())
    assert chain.Notebook.at(folder / "19_mine.ipynb").lacks({"history"}) == "--households and --members"


def test_a_table_takes_names_or_headings_and_the_last_headline_counts(workspace):
    step, table = ml.Step("19_mine", "?"), pd.DataFrame({"pd": [0.0123], "own": [1 / 3]})
    for title, columns in enumerate(["pd", ["pd", "own"], {"pd": "Mine"}, {"pd": ("Mine", ".1f")}]):
        step.show(table, columns, str(title))
    for text in "ABA":
        step.headline(text, {})
    step.finish()
    section = json.loads((workspace / "outputs" / "sections" / "19_mine.json").read_bytes())
    shown = [[*exhibit["header"], *exhibit["rows"][0]] for exhibit in section["exhibits"]]
    assert shown == [["PD", "1.23%"], ["PD", "Own", "1.23%", "0.333333"], ["Mine", "1.23%"], ["Mine", "0.0"]]
    assert section["headline"] == "A"
