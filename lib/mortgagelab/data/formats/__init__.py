"""One module a publisher's format. Each has NAME, KINDS, `recognises(source)` and `read(sources, request)`."""

from importlib import import_module

# In the order in which they are tried.
_SURVEYS = ["scf", "hfcs", "psid"]
_LOANS = ["fannie_mae", "freddie_mac", "ecb_rmbs", "esma"]
_MARKETS = ["fed_scenario", "fred", "ecb_curve", "ecb_rates"]
_DOWNLOADS = ["statistics", "fhfa", "tenors"]
_LOOSE = [*_DOWNLOADS, "scenario_tables"]
FORMATS = [import_module(f"{__name__}.{name}") for name in [*_SURVEYS, *_LOANS, *_MARKETS, *_LOOSE]]
# These leave a file alone if a mapping says where its columns are, or if their own `gives_way` says so.
GIVE_WAY = FORMATS[-len(_LOOSE) :]
