"""The scalar terms, by the `type` that users write."""

from pfgd_cli.model.terms.base import Term
from pfgd_cli.model.terms.exponential import Entropy, Exp, Log, Softplus
from pfgd_cli.model.terms.formula import Formula
from pfgd_cli.model.terms.piecewise import Abs, Hinge, Linear, PiecewiseLinear, Zero
from pfgd_cli.model.terms.powers import Huber, Power, Quadratic

SCALAR_TERMS: dict[str, type[Term]] = {
    term.type: term
    for term in (
        *(Zero, Linear, Quadratic, Abs, Hinge, Huber, PiecewiseLinear),
        *(Power, Exp, Log, Entropy, Softplus, Formula),
    )
}
