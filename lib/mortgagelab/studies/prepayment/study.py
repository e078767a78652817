from mortgagelab.studies.declaration import Study
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.synthetic_book import book

STUDY = Study(
    number=2,
    title="Prepayment",
    settings=PrepaymentSettings,
    needs={"20_prepayment_hazard": [["history"]], "21_prepayment_forecast": [["history"]]},
    synthetic=book,
)
