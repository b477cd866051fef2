"""The interior-point method's tuning numbers. Sizes are in a variable's typical size, and costs in `cost_scale`."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Settings:
    # The errors' denominators, where all the parts of the objective or of a row vanish at the optimum
    least_gap_scale: float = 1e-4
    least_row_size: float = 1e-2

    # Variables that no barrier holds
    far: float = 1e3  # a bound so far away does not curve the cost, and no valley is sought beyond it
    damping: float = 0.1  # times the least mu so far, the cost per size of moving away from a lone bound
    steepest_share: float = 1e4  # times the geometric mean: a few exponentials must not set the cost scale for all

    # The accuracy of a linear solve, relative to each row
    accuracy_of_residual: float = 1e-2
    accuracy_of_gap: float = 1e-5
    finest_accuracy: float = 1e-14
    price_accuracy: float = 1e-3  # times mu, over the variable's size
    predictor_slack: float = 100.0  # an iterative solver may leave so many times more in the predictor
    ample_accuracy: float = 0.01  # times the accuracy: after such a solve, a like one is not measured
    inexact_error: float = 30.0  # times the accuracy: twice in a row, this calls for the next solver
    fatal_error: float = 1e4  # and this at once

    # The target: sigma times mu
    mu_of_errors: float = 0.01  # a mu far below the other errors gains nothing, and ruins the system's condition
    short_step: float = 0.1  # a second-order term that cuts the predictor's step to this share misleads
    cautious_sigma: float = 0.2  # for a step without that term; a user's barrier has none

    # Gondzio's correctors
    second_corrector: float = 0.5  # the factorization's cost over the rest of an iteration, from which two are tried
    long_step: float = 0.85  # needs none
    length_increment: float = 0.3  # at which a corrector aims
    least_product: float = 0.5  # times the target
    most_product: float = 100.0

    # The share of the way to the boundary that a step leaves
    usual_margin: float = 0.005
    blocked_margin: float = 0.1  # what blocks a short step is far off the path already
    last_margin: float = 3e-4

    # Cones
    cone_correctors: int = 2
    jammed_rise: float = 3.0  # of mu above its least: the start has been too near the apex
    least_cone_curvature: float = 1e-13  # of a Hessian's diagonal, along the ray: less would be lost to rounding
    longest_cone_step: float = 1e3  # beyond which no boundary is sought

    # Curved costs
    model_error: float = 0.3  # of the duality gap, by which Newton's model of the costs may be off
    step_cut: float = 0.6
    natural_reach: float = 3.0  # the largest −ds / s at the edge of an entropy's domain

    # The cold start
    start_regularization: float = 1e-10
    start_depth: float = 1.5  # times the farthest that the least-squares point lies outside, as in Mehrotra's rule
    widest_margin: float = 0.25  # of a box or a set
    least_margin: float = 1e-10  # of the value, so that the distance to the bound survives rounding
    resting_margin: float = 0.1  # for a term whose own curvature keeps it inside; its mu goes with the square
    start_mu: float = 4.0  # times the mean of |reduced cost| × size
    price_rise: float = 1e3  # after a cramped first step; far distances too would let prices without limit drift
    jammed_steps: int = 4  # short ones in a row show that the answer lies far beyond the start
    dragging_step: float = 0.3  # after such steps of x or of the prices, the multipliers are raised once,
    dragging_rise: float = 30.0  # by this factor
    jammed_step: float = 0.06  # after such steps of x, the method starts again farther inside,
    jammed_residual: float = 0.05  # unless it has come nearer to the rows than this
    overflowing: float = 1e100  # a cost whose square is near the largest float

    # Prices that have drifted along dependent rows
    drifted_rounding: float = 1e-15  # of the priced rows: if that nears the tolerance, the gap could not close
    same_price: float = 1e-14  # of its parts; a larger change shows rows that are only nearly dependent
    least_price_steps: int = 2  # the second undoes the regularization

    # The warm start
    farthest_start: float = 0.01  # the mean error of the rows or the prices, beyond which a cold start is faster
    warm_mu: float = 4.5  # times how far off the prices now are
    # Sizes by which a reduced cost of one cost scale moves a variable: new costs move x far, and new sides the prices
    costs_reach: float = 200.0
    curved_reach: float = 10.0  # times the move that its own curvature allows, if that is less
    rows_reach: float = 3.0
    least_warm_mu: float = 1e-7
    slight_rows: float = 0.01  # of the mu for the costs, below which that for the rows plays no part
    waypoint_mu: float = 0.15  # of the mu for the costs: a well centred point needs less
    waypoint_spacing: float = 3.0  # by which mu falls from one to the next
    last_waypoint: float = 1e-4  # the gap below which a change would be too slight for the barrier to be needed

    # Polish
    guesses: int = 2  # of the bounds that hold; each costs a factorization
    most_wrong: int = 7  # pieces in a guess, beyond which another iteration mends it sooner than another guess
    chord_steps: int = 6
    diverging: float = 30.0  # times the first error of the prices: the cones' boundaries bend too much for such steps
    barrier_left: float = 1e-8  # it only keeps the system regular
    early_error: float = 0.1  # from which a point is polished if all its ends have shown whether they hold
    retry_share: float = 1e-3  # of that error, at which it may be tried again
    decisive_growth: float = 0.2  # the power of mu's fall by which z / s must change to show that
    cancelled_product: float = 0.02  # of its parts: a slack and a multiplier that cancel so far are on the boundary
    polish_gain: float = 0.03  # of the error at which polish has failed, below which it may guess better
    cone_polish_gain: float = 0.02
    last_polish: float = 1e-3  # times the tolerance: of many cones, some never show whether they hold
    cancelled: float = 1e-6  # of the interior point's value or price: what polish leaves of one that is 0
    first_polish_accuracy: float = 1e-10  # of the step that shows whether a guess is right at all
    unrefined_error: float = 1e-6  # in the rows, which that step may leave. Under a curved cost it may leave any
    rough_polish: float = 1e-9  # an error in the rows or beyond a bound that no further step mends


@dataclass(frozen=True, slots=True)
class Strategy:
    """What differs between the first attempt, which is quick on most problems, and a careful one after it."""

    inflation: float = 1.0  # of the start's distances and multipliers. Steps jam if the answer is far beyond them
    cramped: float = 0.2  # a first predictor that stops so short shows that they will
    proximal: float = 1e-3  # times mu: a little weaker than the barrier of a bound as far away as 0 is
    least_proximal: float = 1e-10
    accuracy: float = 1.0  # a factor for that of the linear solves
    trusts_priors: bool = True  # whether an entropy's variable starts at its prior, and needs no barrier


SETTINGS = Settings()
QUICK = Strategy()
ROOMY = Strategy(inflation=25.0, cramped=0.0)
DISTANT = Strategy(inflation=500.0, cramped=0.0)
REPRICED = Strategy(cramped=0.0)
CAREFUL = Strategy(inflation=1e4, cramped=0.0, proximal=1e-9, least_proximal=1e-20, accuracy=1e-4, trusts_priors=False)
