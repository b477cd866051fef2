"""The smoothed-dual methods' tuning numbers. Sizes are in a variable's typical size, and `aim` is the tolerance sought.

A field that ends in `_divisor` is divided by.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # When to stop
    patience: int = 30_000  # steps without progress
    lbfgs_patience: int = 3000  # fewer, since `auto` has another method to try
    progress: float = 0.5  # the error must fall to this share of its best to count as progress
    most_failures: int = 15  # of the full test, or of the steps to move
    least_t: float = 1e-40  # of the first t: far below what any tolerance needs
    nearly: float = 10  # times the tolerance: a stalled point this good may still pass the full test,
    try_stalled_every: int = 500  # which is costly, and so tried once in so many idle steps
    first_tightening: float = 0.5  # of the aim, when the full test fails a point: it is likely a near miss
    later_tightening: float = 0.1  # after an earlier failure, it is not

    # Signs of an infeasible or unbounded problem
    suspect_after: int = 3000  # steps without progress
    suspect_sooner_divisor: float = 10  # where the prices' term outweighs the costs, as it does in a conflict
    diverging: float = 100  # times the costs: a dual value that no feasible point explains
    suspect_growth: float = 1e4  # of the box: x keeps running away
    most_growth: float = 1e14  # beyond it, x has no digits left for its typical size

    # The path of t
    least_t_ratio: float = 0.2  # of one t to the one before: a longer stride leaves the prices far behind
    most_t_ratio: float = 0.8  # and a shorter one does not pay for a new stage
    smoothing_share: float = 0.5  # of the aim, that t may cause; the rest is for the rows
    smoothing_target: float = 0.4  # a little less, so that the last stage does not fall just short
    rows_met_divisor: float = 1000  # a residual so far below its limit counts as none
    rows_ahead_divisor: float = 10  # a stage ends with the residual this far below the smoothing loss,
    imbalance_share: float = 0.5  # and the imbalance within this share of it,
    forced_imbalance_share: float = 4  # or this, where rows force variables onto bounds and it never falls

    # A warm start tries a t for each decade
    warm_decades: int = 8  # which spans the usual tolerances
    warm_error_decades: int = 2  # by which the error may exceed t, both relative
    warm_progress: float = 0.5  # a smaller t must cut the error to this share, or the prices are the limit

    # The box
    reach: float = 30.0  # from the anchor to an artificial side: room for most solutions
    farthest: float = 1e4  # a real side beyond this counts as none
    widening: float = 10.0  # each one costs a stage, so they are few and large
    together: float = 50.0  # the growth up to which all sides move alike, since uneven widths spoil g's conditioning
    start_widenings: int = 3  # in search of a local set that lies outside the box
    stage_margin: float = 0.1  # of the width: between stages, an x this near to a made-up side moves that side
    step_margin: float = 0.01  # within a stage, where a move loses more
    box_margins: float = 2.5  # times those, for the box: it widens earlier, so that the window fits in

    # The window
    first_focus: float = 0.2  # of the box's width; from 0.5 on, a central window is the whole box
    loosening: float = 4.0  # undoes a few stages' narrowing
    narrowing_progress: float = 0.8  # the smoothing loss must fall to this share, or x still has far to go
    least_window: float = 1e-9  # of its centre, so that x keeps some digits within it

    # Scales, and the gauge
    widest_cost_range: float = 2e3  # a box wider than this does not raise the cost scale further
    cost_probe_inset: float = 1.5  # probing steps from the box's sides, where a cost may be infinite
    overflowed_cost: float = 1e100  # stands for an infinite one, and can still be summed
    steepest_share: float = 100  # times the geometric mean: a few exponentials must not set the cost scale for all
    least_gap_scale: float = 1e-7  # of the cost scale: all terms may vanish at the optimum
    distrust_divisor: float = 1000  # of that floor, once the full test has failed a point that it let pass
    least_row_size: float = 1e-4  # of a typical one, since a row's terms may all vanish too
    stale_after: int = 10  # readings after which the smoothing loss is measured anyway
    same_norm: tuple[float, float] = (0.8, 1.25)  # a change of ‖x‖ that is not worth a pass over a dense matrix

    # Steps
    refresh_every: int = 5  # steps between updates of the metric, where one costs no more than a product
    least_renewal: int = 20  # steps between fresh starts, which lose the momentum,
    renewal_divisor: int = 2  # or this part of all steps so far, so that they become rare
    most_retries: int = 60  # enough halvings to take a step below rounding
    sufficient_decrease: float = 1e-4  # Armijo's usual share
    remembered_values: int = 10  # a gradient step need only beat the worst of these, which lets long steps through
    gradient_growth: float = 10  # of α in a step, at most: one secant may mislead
    gradient_backoff: float = 4  # α falls by this after a refusal, and rises by it where g is flat
    fast_growth: float = 1.2  # less, since momentum needs a steady α
    fast_backoff: float = 2

    # L-BFGS
    pairs: int = 20  # the upper end of the usual range, since an evaluation costs more than the recursion
    few_rows: int = 150  # up to which the pairs span all rows, which mends any conditioning; a part of them would not
    pairs_per_row: float = 1.5  # some are nearly dependent
    least_cosine: float = 1e-12  # between a move and its change of gradient: less is rounding
    wolfe_slope: float = 0.9  # the usual share of the first slope, for quasi-Newton steps
    most_trials: int = 50  # in a line search; the bracket has all but closed by then
    longest_step: float = 1e6  # beyond it, g may well fall forever
    extrapolation: float = 4  # of the length, until the minimum is bracketed
    interpolation: tuple[float, float] = (0.1, 0.9)  # of the bracket, so that each trial shrinks it
    least_bracket: float = 1e-9  # relative: the slopes within it differ by rounding

    # The subproblem of a single variable
    most_root_steps: int = 200  # a safeguard: bisection alone needs fewer
    last_root_step: float = 1e-8  # relative; the error after a Newton step is about the square of that step
    root_start_margin: float = 1e-3  # inside its piece, at whose end the slope may be infinite
    root_progress: float = 0.3  # a Newton step that leaves more of the residual is crawling, and bisection takes over
    root_zero: float = 1e-6  # a root near 0 is found to the rounding of this size

    # The subproblems of tied variables
    warm_steps: int = 12  # after which a fresh start is likely faster
    cold_steps: int = 120  # a set without a centre by then is taken to be empty
    final_steps: int = 30  # of centring after a fresh start, which has no other to fall back on
    final_from_length: float = 0.5  # a step this long shows that the centre is near
    last_step: float = 1e-6  # relative to the distance from the boundary; the error left is about its square
    rounding_step: float = 1e-2  # one below this that fails to halve is only rounding
    shortest_step: float = 0.01  # a change of prices that leaves no longer one calls for a fresh start
    fraction: float = 0.99  # of the way to the boundary
    least_sigma: float = 0.01  # a faster fall of mu strays from the path
    short_corrector: float = 0.1  # a corrected step below this has been misled by its second-order term
    local_row_met: float = 1e-12  # a row this near is left alone, which gives a set without an interior a thin one
    accuracy: float = 1e-2  # of a linear solve, beside that
    probes: int = 8  # random solves for the metric, which need only be right within a small factor

    # Around the printed rules
    printed_widenings: int = 6  # each one starts the rules again
    printed_margin: float = 0.25  # of the width: an x this near to an artificial side is held by it
    printed_test_divisor: int = 20  # the full test is costly, so it waits for this part of the steps so far
    printed_converged: float = 1e-3  # times the tolerance: an error so small that only t can be at fault
    printed_least_sigma: float = 1e-9  # below it, t has stopped falling
    printed_least_t: float = 1e-30  # of the first t; the steps are proportional to t
    eigenvector_noise: float = 1e-2  # mixed into the last one, or a rising eigenvalue could go unseen


SETTINGS = Settings()
