"""The interior-point method's tuning numbers. Sizes are in a variable's typical size, and costs in `cost_scale`."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Settings:
    # When to stop
    suspect_after: int = 8  # iterations without progress, after which the problem may be infeasible or unbounded
    exploded_mu: float = 1e6  # times the least so far, which says the same
    give_up_after: int = 30
    give_up_warm_after: int = 6  # a cold start is still to come
    least_mu: float = 1e-30
    progress: float = 0.9  # an error must fall to this share of its best to count as progress
    rows_met: float = 1e-5  # until the residual is below this, only the rows' progress counts
    try_stalled_after: int = 3  # idle iterations, after which a point that is nearly good enough faces the full test
    nearly: float = 1e3  # times the tolerance
    least_gap_scale: float = 1e-4  # where all terms vanish at the optimum, the gap is never small beside them
    least_row_size: float = 1e-2  # likewise for a row
    large_entries: int = 200_000  # from which a pass over A is worth sparing

    # Variables that no barrier holds
    sliver: float = 1e-14  # of its ends: between kinks that differ only by rounding there is no interior
    far_bound: float = 1e3  # a bound so far away does not curve the cost
    damping: float = 0.1  # times the least mu so far, the cost per size of moving away from a lone bound
    steepest_share: float = 1e4  # times the geometric mean: a few exponentials must not set the cost scale for all

    # The accuracy of a linear solve, relative to each row
    accuracy_of_residual: float = 1e-2
    accuracy_of_gap: float = 1e-5
    finest_accuracy: float = 1e-14
    price_rounding: float = 1e-13
    price_accuracy: float = 1e-3  # times mu, over the variable's size
    least_priced_mu: float = 1e-9
    predictor_slack: float = 100.0  # an iterative solver may leave so many times more in the predictor
    inexact: float = 30.0  # times the tolerance: twice in a row, this calls for the next solver
    hopeless: float = 1e4  # and this at once
    harmless: float = 1e-2  # times tol, an error in the rows that is no reason for a slower solver
    blocked_length: float = 0.1  # short steps near the end come from errors that are small only beside a whole row
    blocked_gap: float = 1e-2
    blocked_residual: float = 1e-6
    blocked_accuracy: float = 1e-3
    jammed_length: float = 0.03
    most_blocked: int = 2
    exploding_gap: float = 1e3  # prices that explode tell of contradictory rows, which no solver mends
    rows_ahead_gap: float = 1e-3
    negligible: float = 1e-2  # a share of the complementarity

    # The target: sigma times mu
    least_sigma: float = 1e-8
    mu_of_rows: float = 1e-3  # a mu far below the other errors gains nothing, and ruins the system's condition
    mu_of_prices: float = 0.03
    mu_of_objective: float = 1e-17
    explained_by_damping: float = 3.0  # times its cost, the dual error that the damping itself causes
    short_predictor: float = 0.02  # its second-order term misleads
    short_corrector: float = 0.1  # as it does if it shortens the step to this share
    plain_sigma: float = 0.3
    barrier_sigma: float = 0.1  # for a user's barrier, which has no multipliers and must be followed closely

    # Gondzio's correctors
    corrector_dearness: tuple[float, ...] = (0.0, 0.5)  # of the factorization, from which each is tried
    enough_length: float = 0.85
    length_growth: float = 1.5
    length_increment: float = 0.1
    least_gain: float = 1.01
    most_loss: float = 0.9
    least_product: float = 0.5  # times the target
    most_product: float = 100.0
    trusted_error: float = 0.01  # after a solve that was so accurate, the correctors' need no refinement

    # The step's length
    least_fraction: float = 0.99  # of the way to the boundary
    blocked_fraction: float = 0.9  # for the shortest steps, and the others
    long_step: float = 0.9  # from this length on
    last_fraction: float = 0.9997
    last_gap: float = 1e-5
    fraction_slope: float = 0.1
    lagging_prices: float = 1.0  # times the complementarity, the dual error from which curved costs need equal steps
    uneven_length: float = 0.3  # below it, unequal steps that multiply mu by
    uneven_growth: float = 3.0  # this are made equal
    model_error: float = 0.3  # of the duality gap, by which Newton's model of the costs may be off
    most_halvings: int = 60
    gentle_cut: float = 0.7  # while the slope's rise is at most
    steep_rise: float = 1e3  # times the model's
    slope_rounding: float = 1e-12
    cost_rounding: float = 1e-14
    natural_reach: float = 3.0  # the largest −ds / s at the edge of an entropy's domain

    # The cold start
    start_regularization: float = 1e-10
    start_depth: float = 1.5  # times the farthest that the least-squares point lies outside, as in Mehrotra's rule
    widest_margin: float = 0.25  # of a box
    least_margin: float = 1e-10  # of the value, so that the distance to the bound survives rounding
    resting_margin: float = 0.1  # for a term whose own curvature keeps it inside
    logarithm_margin: float = 3.0  # steps come down a logarithm more easily than they climb it
    start_mu: float = 4.0  # times the mean of |reduced cost| × size
    resting_mu: float = 0.01  # a barrier that only doubles a term's own needs little weight
    least_start_cost: float = 0.01
    most_start_product: float = 100.0

    # The warm start
    warm_inside: float = 1e-6  # where slopes are taken
    least_warm_scale: float = 1e-4  # of the cost scale over all variables, for a point that has next to no cost
    warm_mu: float = 0.3  # times how far off the point now is
    warm_rows: float = 0.5  # the weight of the rows' errors in that
    warm_reach: float = 4.0  # sizes by which a reduced cost of one cost scale moves a variable
    least_warm_mu: float = 1e-7
    warm_boost: float = 30.0  # for a start too close to its bounds to move
    crawling_steps: int = 3  # if so many in a row add up to less than
    crawling_length: float = 0.3  # this, while the gap is above
    crawling_gap: float = 1e-2  # this, a cold start is quicker

    # Polish
    guesses: int = 3  # of the bounds that hold; each costs a factorization
    chord_steps: int = 4
    barrier_left: float = 5e-3  # it only steadies the steps, and the less there is, the faster they converge
    polish_regularization: float = 1e-13
    bordered_regularization: float = 1e-11  # pinning leaves some local rows dependent, and a border magnifies that
    many_local_rows: int = 1000
    on_bound: float = 1e-13  # rounding, of a variable's size
    pulled_off: float = 1e-10  # rounding, of a slope
    rough_polish: float = 1e-9  # an error in the rows or beyond a bound that no further step mends
    exact_polish: float = 1e-15
    rows_settled: float = 1e-14
    prices_settled: float = 1e-12
    slow_chord: float = 0.3
    free_move: float = 1e4  # times its move under the barrier, how far a variable could go without it
    holding_history: float = 10.0  # a bound holds if its z / s has grown since mu was so many times larger
    longest_history: int = 4


@dataclass(frozen=True)
class Manner:
    """What differs between the first attempt, which is quick on most problems, and a careful one after it."""

    inflation: float = 1.0  # of the start's distances and multipliers. Steps jam if the answer is far beyond them
    proximal: float = 1e-3  # times mu: a little weaker than the barrier of a bound as far away as 0 is
    least_proximal: float = 1e-10
    accuracy: float = 1.0  # a factor for that of the linear solves
    rows_ahead: float = 1e-4  # rows so far ahead of the gap are left alone: their slack may be all the interior
    trusts_priors: bool = True  # whether an entropy's variable starts at its prior, and needs no barrier
    jammed_after: int = 10  # blocked steps in a row, after which the attempt ends


SETTINGS = Settings()
QUICK = Manner()
CAREFUL = Manner(
    inflation=1e4,
    proximal=1e-9,
    least_proximal=1e-20,
    accuracy=1e-4,
    rows_ahead=0.0,
    trusts_priors=False,
    jammed_after=30,
)
CLOSE = replace(CAREFUL, inflation=1e-4)  # for steep costs whose features are small beside the variables' offsets
