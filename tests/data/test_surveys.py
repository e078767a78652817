import zipfile

import pandas as pd
import pytest

import mortgagelab as ml
from support import DATA, write

OWN = "household_id,weight,house_value,mortgage_balance,mortgage_payment_m,deposits\n"


def made_up_scf():
    """A working couple with a mortgage, and an unemployed single person, whose case number is near int16's limit."""
    columns = "yy1 wgt houses mrthel debt paymort1 payloc1 tpay liq cds bond stocks fin wageinc bussefarminc ssretinc"
    columns += " transfothinc age married lf occat1 hhsex edcl"
    homes = [
        [7, 200, 3e5, 2e5, 2.2e5, 900, 50, 1300, 4000, 1000, 500, 2500, 20000, 9e4, 1e4, 0, 0, 40, 1, 1, 1, 1, 4],
        [5813, 300, 0, 0, 0, 0, 0, 0, 100, 0, 0, 0, 100, 2e4, 0, 0, 3000, 30, 2, 1, 4, 2, 2],
    ]
    table = pd.concat(
        [pd.DataFrame(homes, columns=columns.split()).assign(y1=lambda d, i=i: 10 * d.yy1 + i) for i in range(1, 6)]
    )
    return table.astype({"yy1": "int16"})


@pytest.mark.parametrize("form", ["dta", "csv", "zip"])
def test_the_scf_extract_reads_as_downloaded(tmp_path, form):
    path = tmp_path / f"SCFP2016.{form}"
    if form == "dta":
        made_up_scf().to_stata(path, write_index=False)
    elif form == "csv":
        made_up_scf().rename(columns=str.upper).to_csv(path, index=False)
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("extract.csv", made_up_scf().rename(columns=str.upper).to_csv(index=False))
    homes, people = ml.read_households(path), ml.read_members(path)
    assert homes.implicate.unique().tolist() == [1, 2, 3, 4, 5]
    assert homes.weight.sum() == 2500
    couple = homes[homes.household_id == "7"].iloc[0]
    names = [
        "survey_year",
        "mortgage_payment_m",
        "other_debt",
        "other_debt_payment_m",
        "deposits",
        "other_financial_assets",
    ]
    assert couple[names].tolist() == [2016, 950, 20_000, 350, 5000, 12_000]
    first = people[people.implicate == 1]
    assert first.status.tolist() == ["unemployed", "employed", "employed"]
    assert first.income_y.tolist() == [0, 65_000, 35_000]
    assert first.last_wage_y.iloc[0] == 20_000


def test_an_scf_file_without_a_year_asks_for_it(tmp_path):
    made_up_scf().to_csv(tmp_path / "scf.csv", index=False)
    with pytest.raises(ml.InputError, match="does not say which wave"):
        ml.read_households(tmp_path / "scf.csv")
    mapping = {"households": {"columns": {"survey_year": {"value": 2010}}}}
    assert set(ml.read_members(tmp_path / "scf.csv", mapping=mapping).survey_year) == {2010}


def test_a_mapping_is_laid_over_a_recognised_format(tmp_path):
    made_up_scf().to_csv(path := tmp_path / "2025-03_scfp2007s.csv", index=False)
    mapping = {
        "households": {"where": {"married": 1}, "columns": {"mortgage_rate": {"value": 0.06}, "head_age": "age"}}
    }
    homes = ml.read_households(path, mapping=mapping)
    assert homes[["survey_year", "mortgage_rate", "head_age"]].to_numpy().tolist() == [[2007, 0.06, 40]] * 5
    assert set(ml.read_members(path, mapping=mapping).household_id) == {"7"}
    with pytest.raises(ml.InputError, match="no column 'agee', which the mapping names"):
        ml.read_households(path, mapping={"households": {"columns": {"head_age": "agee"}}})


@pytest.mark.shared
@pytest.mark.parametrize(
    ("year", "expected"), [(2019, (5777, 128.64, 64.9, 9.773)), (2007, (4417, 116.11, 68.6, 10.385))]
)
def test_scf_check_values(year, expected):
    path = DATA / "scf" / f"scfp{year}s.zip"
    s = ml.Survey.of(ml.read_households(path), ml.read_members(path)).describe()
    assert (
        s.households,
        round(s.population / 1e6, 2),
        round(100 * s.owners, 1),
        round(s.mortgage_debt / 1e12, 3),
    ) == expected


def test_a_mapping_renames_recodes_and_rescales(tmp_path):
    path = write(
        tmp_path,
        "own.csv",
        "NR,W,HUIS,HYP,LAST,SP1,SP2,RENTE,VAR,REGIO\n007,2,300,200,9000,10,5,0.9,2,Noord\n008,1,,,,1,,,,Zuid\n",
    )
    mapping = write(
        tmp_path,
        "map.toml",
        """[households.columns]
        household_id = "NR"
        weight = "W"
        house_value = { from = "HUIS", scale = 1000, blank = 0 }
        mortgage_balance = { from = "HYP", scale = 1000, blank = 0 }
        mortgage_payment_m = { from = "LAST", scale = 0.1, blank = 0 }
        deposits = { sum = ["SP1", "SP2"] }
        mortgage_rate = { from = "RENTE", unit = "percent" }
        variable_rate = { from = "VAR", codes = { 1 = true, 2 = false } }
        country = { value = "nl" }""",
    )
    homes = ml.read_households(path, mapping=mapping)
    assert homes.iloc[0].to_dict() == {
        **{"household_id": "007", "country": "NL", "weight": 2, "house_value": 3e5, "mortgage_balance": 2e5},
        **{"mortgage_payment_m": 900, "deposits": 15, "mortgage_rate": 0.009, "variable_rate": False, "regio": "Noord"},
    }
    assert homes.iloc[1][["house_value", "deposits"]].tolist() == [0, 1]


def test_all_problems_come_at_once_with_file_row_and_column(tmp_path):
    path = write(tmp_path, "h.csv", OWN + "a,1,10,-5,1,1\nb,1,ten,5,1,1\nc,1,10,5,1,1\nc,1,11,5,1,1\nd,1,10,5,1,1\n")
    with pytest.raises(ml.InputError) as refusal:
        ml.read_households(path)
    for part in (
        "h.csv, row 2, column mortgage_balance: the value is negative",
        "row 3, column house_value: 'ten'",
        "rows 4, 5",
    ):
        assert part in str(refusal.value)
    with pytest.warns(ml.ModelWarning, match="dropped 4 bad rows"):
        assert ml.read_households(path, mapping={"reading": {"bad_rows": "drop"}}).household_id.tolist() == ["d"]


def test_a_missing_column_names_the_nearest(tmp_path):
    with pytest.raises(ml.InputError, match=r"lacks the column deposits. Did you mean 'deposit'\?"):
        ml.read_households(write(tmp_path, "h.csv", OWN.replace("deposits", "deposit") + "a,1,1,1,1,1\n"))
