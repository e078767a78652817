"""One module a publisher's format. Each has NAME, KINDS, `recognises(source)` and `read(sources, request)`."""

from types import ModuleType

from mortgagelab.data.formats import (
    ecb_curve,
    ecb_rates,
    ecb_rmbs,
    esma,
    fannie_mae,
    fed_scenario,
    fred,
    freddie_mac,
    hfcs,
    psid,
    scf,
)

FORMATS: list[ModuleType] = [
    scf,
    hfcs,
    psid,
    fannie_mae,
    freddie_mac,
    ecb_rmbs,
    esma,
    fed_scenario,
    fred,
    ecb_curve,
    ecb_rates,
]
