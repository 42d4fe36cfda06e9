"""The analysis model: a formula, its design matrix, its fit and its likelihood."""

from qimpute.draws.analysis.cox import nelson_aalen
from qimpute.draws.analysis.estimation import ModelFit
from qimpute.draws.analysis.families import Likelihood
from qimpute.draws.analysis.formula import FAMILIES, Formula, parse_formula
from qimpute.draws.analysis.model import AnalysisModel
from qimpute.draws.analysis.table_fit import TableFit, fit_table

__all__ = [
    "FAMILIES",
    "AnalysisModel",
    "Formula",
    "Likelihood",
    "ModelFit",
    "TableFit",
    "fit_table",
    "nelson_aalen",
    "parse_formula",
]
