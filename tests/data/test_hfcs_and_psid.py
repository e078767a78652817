"""No real file of either survey was to be had, so these are made up from the documented layouts."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml

NAN = np.nan
KEYS = {"sa0100": ["DE", "DE", "NL"], "sa0010": [1, 2, 1]}
H = KEYS | {
    "hb0300": [1, 3, 1],
    "hb1701": [1e5, NAN, 2e5],
    "hb1901": [2.0, NAN, NAN],
    "hb1702": [5e4, NAN, NAN],
    "hb1902": [5.0, NAN, NAN],
}
H |= {"hb2300": [NAN, 600, NAN], "hg0310": [1200, NAN, NAN], "hg0110": [800, NAN, NAN]}
D = KEYS | {
    "hw0010": [1000, 3000, 500],
    "da1110": [3e5, NAN, 4e5],
    "da2100": [5e4, 100, 1e4],
    "da2101": [1e4, 100, 1e4],
}
D |= {"da2104": [2e4, NAN, NAN], "da2105": [5e3, NAN, NAN], "dl1100": [1.5e5, NAN, 2e5], "dl2100": [900, NAN, 700]}
D |= {"dl1110ai": [1, 0, 0], "dl1110bi": [0, 0, 1], "docogood": [12_000, 6000, 9000]}
P = {"sa0100": ["DE", "DE", "DE", "NL"], "sa0010": [1, 1, 2, 1], "ra0010": [1, 2, 1, 1], "ra0300": [40, 9, 30, NAN]}
P |= {
    "ra0300_b": [40, 0, 30, 70],
    "ra0200": [1, 2, 2, 1],
    "pe0100a": [2, NAN, 3, 5],
    "pa0200": [5, NAN, 2, 3],
    "pa0100": [2, NAN, 5, 4],
}
P |= {"pg0110": [5e4, NAN, 9000, NAN], "pg0510": [NAN, NAN, 4000, NAN], "pg0310": [NAN, NAN, NAN, 2e4]}


@pytest.mark.parametrize(("ending", "case"), [("csv", str.upper), ("csv", str.lower), ("dta", str.lower)])
def test_the_hfcs_folder(tmp_path, ending, case):
    folder = tmp_path / "HFCS_UDB_3_2_ASCII"
    folder.mkdir()
    files = {
        f"{name}{i}": pd.DataFrame(part).assign(im0100=i)
        for name, part in {"h": H, "p": P, "d": D, "hn": KEYS}.items()
        for i in range(1, 6)
    }
    for name, table in (files | {"w": pd.DataFrame(KEYS).assign(im0100=1, wr0001=1.0)}).items():
        table, path = table.rename(columns=case), folder / f"{case(name)}.{ending}"
        table.to_csv(path, index=False, na_rep=".") if ending == "csv" else table.to_stata(path, write_index=False)
    (folder / "labels_h.csv").write_text("variable,label\nHB0300,Tenure\n")
    homes, people = ml.read_households(folder), ml.read_members(folder)
    assert homes.groupby("country").weight.sum().to_dict() == {"DE": 4000, "NL": 500}
    first = homes.iloc[0]
    names = [
        "survey_year",
        "mortgage_rate",
        "variable_rate",
        "other_income_y",
        "other_financial_assets",
        "living_costs_y",
    ]
    assert first[names].tolist() == pytest.approx([2017, 0.03, True, 2000, 15_000, 12_000])
    assert homes.iloc[1][["house_value", "rent_m"]].tolist() == [0, 600]
    people = people[people.implicate == 3]
    assert people.status.tolist() == ["employed", "inactive", "unemployed", "retired"]
    assert (people.income_y + people.pension_y).tolist() == [5e4, 0, 4000, 2e4]
    assert people.age.tolist() == [40, 9, 30, 72]
    assert len(ml.Survey.of(homes, ml.read_members(folder)).select("NL").members) == 5


PSID = pd.DataFrame(
    {
        **{
            "ER66002": [1, 2, 3],
            "ER71571": [20, 30, 10],
            "ER66031": [250_000, 0, 9_999_998],
            "ER66051": [150_000, 0, 0],
        },
        **{
            "ER66072": [20_000, 0, 0],
            "ER66053": [1000, 0, 0],
            "ER66074": [200, 0, 0],
            "ER66057": [2, 0, 0],
            "ER66058": [4, 0, 0],
        },
        **{
            "ER66059": [125, 0, 0],
            "ER71435": [5000, 10, 0],
            "ER71479": [700, 0, 0],
            "ER71480": [1, 0, 0],
            "ER66024": [1, 2, 2],
        },
        **{
            "ER71487": [9000, 3000, 0],
            "ER71491": [15_000, 7200, 0],
            "ER71492": [14_400, 0, 0],
            "ER71494": [0, 6000, 0],
        },
        **{
            "ER66017": [45, 70, 50],
            "ER66019": [41, 0, 0],
            "ER66164": [1, 4, 1],
            "ER66439": [3, 0, 0],
            "ER70904": [1, 5, 5],
        },
        **{"ER67046": [9_999_999, 0, 1], "ER71293": [80_000, 0, 1], "ER71377": [3000, 0, 0], "ER71420": [0, 14_000, 0]},
    }
)


@pytest.mark.parametrize("form", ["csv", "as downloaded"])
def test_the_psid_family_file(tmp_path, form):
    path = tmp_path / "fam2017er"
    if form == "csv":
        PSID.to_csv(path, index=False)
    else:
        layout = "  ".join(f"{name} {8 * i + 1} - {8 * i + 8}" for i, name in enumerate(PSID))
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("FAM2017ER.do", f"#delimit ;\ninfix\n {layout}\nusing [path]\\FAM2017ER.txt, clear\n;")
            archive.writestr(
                "FAM2017ER.txt", "".join("".join(f"{v:8d}" for v in row) + "\r\n" for row in PSID.to_numpy())
            )
    with pytest.warns(ml.ModelWarning, match="dropped 1 household that did not know"):
        homes, people = ml.read_households(path), ml.read_members(path)
    names = ["mortgage_balance", "mortgage_payment_m", "mortgage_rate", "variable_rate", "other_debt", "living_costs_y"]
    assert homes.iloc[0][names].tolist() == pytest.approx([170_000, 1200, 0.04125, True, 700, 9600])
    assert homes.rent_m.tolist() == [0, 500]
    assert people.status.tolist() == ["employed", "unemployed", "retired"]
    assert (people.income_y + people.pension_y).tolist() == [80_000, 3000, 14_000]
