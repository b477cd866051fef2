"""Stochastic programs in SMPS, against closed forms and against HiGHS on one copy of the core for each scenario."""

import gzip
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from command_line import csv_lines, json_lines, pfgd, write
from pytest import approx
from scipy.linalg import block_diag
from scipy.optimize import linprog

from pfgd_cli import InputError, load, solve

pytestmark = pytest.mark.usefixtures("in_a_folder")

# Stock is bought now, soon or late, and must meet an early need and a final one.
CORE = """\
NAME          STOCK
ROWS
 N  COST
 L  ROOM
 G  EARLY
 G  FINAL
COLUMNS
    NOW       COST      2   ROOM      1
    NOW       EARLY     1   FINAL     1
    SOON      COST      3   EARLY     1
    SOON      FINAL     1
    LATE      COST      7   FINAL     1
RHS
    NEEDS     ROOM     45   EARLY    10
    NEEDS     FINAL    50
ENDATA
"""
THREE_STAGES = "TIME STOCK\nPERIODS\n    NOW COST T1\n    SOON EARLY T2\n    LATE FINAL T3\nENDATA\n"
TWO_STAGES = "TIME STOCK\nPERIODS IMPLICIT\n    NOW ROOM T1\n    SOON EARLY T2\nENDATA\n"
EXPLICIT = """\
TIME STOCK
PERIODS EXPLICIT
    T1
    T2
    T3
ROWS
    COST T1
    FINAL T3
    ROOM T1
    EARLY T2
COLUMNS
    NOW T1
    SOON T2
    LATE T3
ENDATA
"""
NEEDS = "INDEP DISCRETE\n    NEEDS FINAL 20 T2 0.5\n    NEEDS FINAL 80 T2 0.5\n"


def program(stoch, time=THREE_STAGES, core=CORE):
    write("stock.tim", time)
    write("stock.sto", f"STOCH STOCK\n{stoch}ENDATA\n")
    return write("stock.cor", core)


def least(scenarios):
    """Each is (probability, its history up to the second stage, changes to the core)."""
    rows, sides, costs, bounds = [], [], [], []
    for chance, _, changes in scenarios:
        own = {"early": 10, "final": 50, "soon": 3, "late": 7, "kept": 1, "most": None, "least": 0} | changes
        rows.append([[1, 0, 0], [-1, -1, 0], [-own["kept"], -1, -1]])
        sides += [45, -own["early"], -own["final"]]
        costs += [chance * cost for cost in (2, own["soon"], own["late"])]
        bounds += [(0, None), (0, own["most"]), (own["least"], None)]
    units = np.eye(len(costs))
    histories = [history for _, history, _ in scenarios]
    ties = [units[3 * k] - units[0] for k in range(len(scenarios))]
    ties += [units[3 * k + 1] - units[3 * histories.index(history) + 1] for k, history in enumerate(histories)]
    return linprog(costs, block_diag(*rows), sides, ties, np.zeros(len(ties)), bounds).fun


@pytest.mark.parametrize("time", [THREE_STAGES, EXPLICIT])
def test_independent_sides_costs_entries_and_bounds(time):
    stoch = """\
INDEP DISCRETE
    NEEDS EARLY 10 T2 0.25
    NEEDS EARLY 48 T2 0.75
 UP BND SOON 5 T2 0.5
 UP BND SOON 90 T2 0.5
* A comment, and lines with no period
    RHS FINAL 40 0.4
    RHS FINAL 9D1 0.6
    LATE COST 4 T3 0.5
    LATE COST 9 T3 0.5
    NOW FINAL 0 T2 0.1
    NOW FINAL 0.9 T2 0.9
 LO BND LATE 0 0.8
 LO BND LATE 6 0.2
"""
    factors = {
        "early": {10: 0.25, 48: 0.75},
        "most": {5: 0.5, 90: 0.5},
        "kept": {0: 0.1, 0.9: 0.9},
        "final": {40: 0.4, 90: 0.6},
        "late": {4: 0.5, 9: 0.5},
        "least": {0: 0.8, 6: 0.2},
    }
    draws = (dict(zip(factors, values, strict=True)) for values in product(*factors.values()))
    scenarios = [(np.prod([factors[k][v] for k, v in draw.items()]), [*draw.values()][:3], draw) for draw in draws]
    result = solve(load(program(stoch, time)))
    assert result.objective == approx(least(scenarios))
    assert result.variable_names[:2] + result.variable_names[-1:] == ["NOW", "1.SOON", "8.8.LATE"]
    assert np.dot([chance for chance, _, _ in scenarios], list(result.parts.values())) == approx(result.objective)


def test_a_block_takes_what_it_leaves_out_from_its_first_outcome():
    stoch = """\
BLOCKS DISCRETE
 BL MARKET T2 0.3
    NEEDS EARLY 30 FINAL 70
    SOON COST 2.5
 BL MARKET T2 0.7
    NEEDS EARLY 20
BLOCKS DISCRETE MULTIPLY
 BL PRICE T3 0.5
    LATE COST 0.25
 BL PRICE T3 0.5
    LATE COST 2
"""
    markets = [(0.3, 30), (0.7, 20)]
    scenarios = [
        (chance / 2, early, {"early": early, "final": 70, "soon": 2.5, "late": late})
        for (chance, early), late in product(markets, (1.75, 14))
    ]
    assert solve(load(program(stoch))).objective == approx(least(scenarios))


SCENARIOS = """\
SCENARIOS DISCRETE
 SC calm 'ROOT' 0.35 T1
    NEEDS FINAL 41
    LATE COST 8
 SC turn calm 0.15 T3
    NEEDS FINAL 60
 SC boom calm 0.3 T2
    NEEDS EARLY 55 FINAL 70
 SC rush boom 0.1 T3
    NEEDS FINAL 88
 SC core ROOT 0.1 T3
"""


def test_scenarios_branch_off_their_parents():
    scenarios = [
        (0.35, "calm", {"final": 41, "late": 8}),
        (0.15, "calm", {"final": 60, "late": 8}),
        (0.3, "boom", {"early": 55, "final": 70, "late": 8}),
        (0.1, "boom", {"early": 55, "final": 88, "late": 8}),
        (0.1, "core", {}),
    ]
    result = solve(load(program(SCENARIOS)))
    assert result.objective == approx(least(scenarios))
    x = dict(zip(result.variable_names, result.x, strict=True))
    assert result.parts["rush"] == approx(2 * x["NOW"] + 3 * x["boom.SOON"] + 8 * x["rush.LATE"])


def test_a_range_a_constant_and_a_quadratic_cost():
    """Y lies from the side to the side plus the range. The cost is (X - Y)² / 2 - 9 Y + Y² / 2, so X is Y's mean."""
    core = (
        "NAME\nROWS\n N COST\n G BAND\nCOLUMNS\n X COST 0\n Y COST -9 BAND 1\nRHS\n RHS BAND 1\nRANGES\n WIDE BAND 1\n"
        "QUADOBJ\n X X 1\n X Y -1\n Y Y 2\nENDATA\n"
    )
    stoch = "BLOCKS\n BL B T2 0.5\n RHS COST -10\n WIDE BAND 1\n BL B T2 0.5\n RHS COST -20\n WIDE BAND 3\n"
    result = solve(load(program(stoch, "TIME\nPERIODS\n X COST T1\n Y BAND T2\nENDATA", core)))
    assert result.x == approx([3, 2, 4])
    assert result.parts == approx({"1": 0.5 - 18 + 2 + 10, "2": 0.5 - 36 + 8 + 20})


def test_an_smps_file_names_three_packed_files():
    program(NEEDS, TWO_STAGES)
    Path("packed").mkdir()
    for kind in ("cor", "tim", "sto"):
        Path(f"packed/{kind}.gz").write_bytes(gzip.compress(Path(f"stock.{kind}").read_bytes()))
    write("packed/all.smps", "cor.gz\r\ntim.gz\r\nsto.gz\r\n")
    [found] = json_lines(pfgd("solve", "packed", "--json").stdout)
    assert found["objective"] == approx(2 * 20 + 3 * 60 / 2)
    assert pfgd("check", "packed/all.smps", "all.solution.h5").stdout.startswith("holds")
    facts = json_lines(pfgd("info", "packed/all.smps", "--json").stdout)[0]
    assert (facts["blocks"], facts["linking_rows"], facts["linking_columns"]) == (2, 0, 1)
    assert "is an input" in pfgd("solve", "packed/all.smps", "--rows", "packed/sto.gz", code=2).stderr


def many_needs(count):
    """Each of `count` rows needs 0 or, with the probability 0.2, 1. It is bought at 1 beforehand, or at 3."""
    numbers = range(count)
    core = "NAME\nROWS\n N COST\n" + "".join(f" G R{i}\n" for i in numbers) + "COLUMNS\n"
    core += "".join(f" {name}{i} COST {cost} R{i} 1\n" for name, cost in (("X", 1), ("Y", 3)) for i in numbers)
    stoch = "INDEP DISCRETE\n" + "".join(f" RHS R{i} 0 0.8\n RHS R{i} 1 0.2\n" for i in numbers)
    return program(stoch, "TIME\nPERIODS\n X0 COST T1\n Y0 R0 T2\nENDATA\n", core + "ENDATA\n")


def test_a_sample_stands_in_for_too_many_scenarios():
    path = many_needs(40)
    refusal = pfgd("solve", path, code=2).stderr
    assert "stock.sto: has 1,099,511,627,776 scenarios" in refusal
    assert "--sample" in refusal
    flags = ("--sample", 200, "--seed", 3)
    [found] = json_lines(pfgd("solve", path, *flags, "--json").stdout)
    assert found["objective"] == approx(40 * 0.2 * 3, rel=0.1)
    assert len(found["parts"]) == 200
    assert all("a sample of 200 scenarios (seed 3)" in text for text in (found["message"], found["warnings"][0]))
    assert pfgd("check", path, "stock.solution.h5", *flags).stdout.startswith("holds")
    pfgd("check", path, "stock.solution.h5", "--sample", 200, code=1)
    with pytest.warns(UserWarning, match="sample"):
        assert solve(load(path, sample=200, seed=3)).objective == approx(found["objective"])


def test_a_sweep_over_the_seed_draws_anew():
    lines = csv_lines(pfgd("sweep", many_needs(9), "--sample", 30, "--over", "seed=1,2,1").stdout)
    first, second, again = (float(line["objective"]) for line in lines)
    assert first == approx(again)
    assert first != approx(second)


def test_a_count_beyond_the_floats_is_still_told():
    with pytest.raises(InputError, match=r"has 1.36e\+331 scenarios"):
        load(many_needs(1100))


def test_a_core_alone_is_refused():
    write("stock.cor", CORE)
    assert "needs stock.tim and stock.sto beside it" in pfgd("solve", "stock.cor", code=2).stderr


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (NEEDS.replace("80 T2 0.5", "80 T2 0.4"), "line 3: INDEP: the probabilities of 'NEEDS FINAL' add up to 0.9"),
        (NEEDS.replace("0.5", "1.5"), "line 3: INDEP: a probability is from 0 to 1"),
        (NEEDS.replace("DISCRETE", "NORMAL"), "line 2: INDEP: INDEP NORMAL is not supported"),
        (NEEDS + "CHANCE\n", "line 5: the section CHANCE is not supported"),
        (NEEDS.replace("FINAL", "FINALE"), "line 3: INDEP: the core has no row 'FINALE'; did you mean 'FINAL'?"),
        (NEEDS.replace("NEEDS", "NOWW"), "the core has no column 'NOWW'"),
        (NEEDS.replace("T2", "T9"), "the time file has no period 'T9'"),
        (NEEDS.replace("80", "8,0"), "line 4: INDEP: expected a finite number, found '8,0'"),
        (NEEDS.replace("FINAL", "ROOM"), "the side of 'ROOM' is needed in T1, before 'NEEDS ROOM' is known"),
        (NEEDS.replace("NEEDS FINAL", "LATE EARLY"), "the row 'EARLY' of T2 has the column 'LATE' of T3"),
        (NEEDS + "BLOCKS\n BL B T2 1\n  RHS FINAL 3\n", "is random in both 'NEEDS FINAL' and the block 'B'"),
        ("BLOCKS\n  RHS FINAL 3\n", "expected a line that starts with BL"),
        (SCENARIOS.replace("rush boom", "rush bust"), "line 10: SCENARIOS: the parent 'bust' is neither ROOT nor"),
        (SCENARIOS.replace("FINAL 88", "EARLY 88"), "'rush' changes the side of 'EARLY', in a period that it shares"),
        (SCENARIOS + NEEDS, "SCENARIOS cannot be combined"),
        ("", "nothing is random"),
    ],
)
def test_a_bad_stoch_file_is_refused_with_its_line(stoch, message):
    with pytest.raises(InputError) as caught:
        load(program(stoch))
    assert str(caught.value).startswith("stock.sto")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (THREE_STAGES.replace("ENDATA", ""), "ENDATA is missing"),
        (THREE_STAGES.replace("LATE", "NOW"), "line 5: PERIODS: in the core, T3 must start below T2"),
        (THREE_STAGES.replace("SOON EARLY", "SOON FINAL"), "the row 'EARLY' of T1 has the column 'SOON' of T2"),
        (EXPLICIT.replace("    SOON T2\n", ""), "the column 'SOON' has no period"),
    ],
)
def test_a_bad_time_file_is_refused(time, message):
    with pytest.raises(InputError) as caught:
        load(program(NEEDS, time))
    assert str(caught.value).startswith("stock.tim")
    assert message in str(caught.value)


def test_a_sample_needs_two_stages_and_a_seed_a_sample():
    assert "this one has 3" in pfgd("solve", program(NEEDS), "--sample", 5, code=2).stderr
    assert "--seed needs --sample" in pfgd("solve", program(NEEDS, TWO_STAGES), "--seed", 5, code=2).stderr
