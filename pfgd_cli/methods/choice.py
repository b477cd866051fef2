"""The methods by name, and which of them `auto` tries."""

from importlib import import_module

from pfgd_cli.linalg.heads import OperatorHead
from pfgd_cli.methods.interior_point.loop import newton
from pfgd_cli.methods.iterate import Method
from pfgd_cli.model.errors import InputError
from pfgd_cli.model.options import PAPER_METHODS, Options
from pfgd_cli.standard.form import StandardForm

# Nanoseconds on one core, of a floating-point operation in BLAS and of reading a matrix entry.
FLOP, READ = 0.025, 0.5
NEWTON_ITERATIONS, LBFGS_PRODUCTS = 15, 1500


def method_named(name: str) -> Method:
    if name == "newton":
        return newton
    return getattr(
        import_module(f"pfgd_cli.methods.{'active_set' if name == 'support' else 'smoothed_dual.variants'}"), name
    )


def _suits_support(form: StandardForm) -> bool:
    from pfgd_cli.methods.active_set import suits

    return suits(form)


def choose(form: StandardForm, border: int, options: Options) -> tuple[list[str], str]:
    """The methods to try, in order, and the reason for the first. `border` rows would be factored densely."""
    head, comm = form.matrix.head, form.comm
    if options.literal and options.method not in PAPER_METHODS:
        raise InputError(f"needs one of the paper's methods: {', '.join(PAPER_METHODS)}", ("solver", "literal"))
    if isinstance(head, OperatorHead):
        if options.method == "newton":
            raise InputError("newton needs the entries of A, which an operator lacks; use lbfgs", ("solver", "method"))
        if options.method == "auto":
            return ["lbfgs"], "A is an operator, which offers only products"
    if options.method == "support" and not _suits_support(form):
        cause = "support needs a dense A whose rows are all equalities or all have a quadratic misfit, no sets, "
        raise InputError(
            cause + "piecewise quadratic costs with a kink or bound at rest, and one process", ("solver", "method")
        )
    if options.method != "auto":
        return [options.method], "it was asked for"
    entries, columns = comm.sums(form.matrix.entries, head.shape[1] if head else 0)
    by_factors = NEWTON_ITERATIONS * FLOP * border**2 * (columns + border / 3)
    by_products = LBFGS_PRODUCTS * READ * (entries + 100 * comm.sum(form.n))
    if head and by_factors > 3e8 and head.shape[1] > border and _suits_support(form):
        return ["support", "newton"], "A is large and dense, and kinks or bounds may leave few variables free"
    if by_products < by_factors / 2:
        return ["lbfgs", "newton"], f"forming and factoring {border:,} dense rows costs more than products with A"
    return ["newton", "lbfgs"], "its few factorizations cost less than many products with A"
