"""The scalar terms, by the `type` that users write."""

from pfgd_cli.model.terms.base import Term
from pfgd_cli.model.terms.calibration import ChiSquare, Logit
from pfgd_cli.model.terms.exponential import Entropy, Exp, Log, Softplus
from pfgd_cli.model.terms.formula import Formula
from pfgd_cli.model.terms.misfits import Logistic, Misfit, Poisson, Quantile
from pfgd_cli.model.terms.piecewise import Abs, Hinge, Linear, PiecewiseLinear, Zero
from pfgd_cli.model.terms.powers import Huber, Power, Quadratic

SCALAR_TERMS: dict[str, type[Term]] = {
    term.type: term
    for term in (
        *(Zero, Linear, Quadratic, Abs, Hinge, Huber, PiecewiseLinear),
        *(Power, Exp, Log, Entropy, ChiSquare, Logit, Softplus, Formula),
    )
}
MISFITS: dict[str, type[Misfit]] = {misfit.type: misfit for misfit in (Logistic, Poisson, Quantile)}
