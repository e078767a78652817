"""One module a publisher's format. Each has NAME, KINDS, `recognises(source)` and `read(sources, request)`."""

from types import ModuleType

from mortgagelab.data.formats import fed_scenario, fred, hfcs, psid, scf

FORMATS: list[ModuleType] = [scf, hfcs, psid, fed_scenario, fred]
