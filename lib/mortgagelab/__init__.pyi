from . import plots as plots
from .data.partitions.blocks import use_scheduler as use_scheduler
from .data.partitions.table import Partitions as Partitions, totals as totals
from .data.public import (
    read_curve as read_curve,
    read_history as read_history,
    read_households as read_households,
    read_loans as read_loans,
    read_macro as read_macro,
    read_members as read_members,
    read_pools as read_pools,
    read_regions as read_regions,
)
from .errors import (
    AssumptionWarning as AssumptionWarning,
    EstimationError as EstimationError,
    InputError as InputError,
    ModelWarning as ModelWarning,
)
from .estimators.beta import beta_regression as beta_regression
from .estimators.binary import logit as logit, probit as probit
from .estimators.comparison import compare_fits as compare_fits, format_fits as format_fits
from .estimators.fit import Fit as Fit
from .estimators.hazard import prepayment_hazard as prepayment_hazard
from .estimators.heckman import heckman as heckman
from .estimators.hurdle import hurdle as hurdle
from .estimators.pooling import pool as pool
from .evaluation.disclosure import hidden as hidden
from .evaluation.sensitivity import sensitivity as sensitivity
from .portfolio.formulas import fit_supported as fit_supported
from .portfolio.histories import some_loans as some_loans
from .portfolio.schedule import schedule as schedule
from .portfolio.survey import Survey as Survey
from .studies import (
    cash_flows as cash_flows,
    curtailment as curtailment,
    default_risk as default_risk,
    lending_caps as lending_caps,
    prepayment as prepayment,
    rate_shock as rate_shock,
)
from .workbench.report import write_report as write_report
from .workbench.step import Step as Step

__version__: str
