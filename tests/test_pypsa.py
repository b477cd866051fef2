"""A PyPSA network, through linopy. It runs where PyPSA is installed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pfgd_cli import InputError
from pfgd_cli.linopy import solve

pypsa = pytest.importorskip("pypsa")


def ring(seed, hours, buses, quadratic=0.0):
    """Each bus has a load, gas, and wind and a battery whose sizes are chosen. Emissions are capped."""
    rng = np.random.default_rng(seed)
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    network.add("Carrier", ["AC", "gas"], co2_emissions=[0, 0.4])
    names = [f"bus {i}" for i in range(buses)]
    network.add("Bus", names)
    for bus, neighbour in zip(names, np.roll(names, 1), strict=True):
        network.add("Line", bus, bus0=bus, bus1=neighbour, x=rng.uniform(0.05, 0.2), r=0.01, s_nom=30)
        network.add("Load", bus, bus=bus, p_set=rng.uniform(50, 100, hours))
        costs = {"marginal_cost": rng.uniform(40, 80, hours), "marginal_cost_quadratic": quadratic}
        network.add("Generator", f"{bus} gas", bus=bus, carrier="gas", p_nom=120, **costs)
        chosen = {"bus": bus, "p_nom_extendable": True}
        wind = rng.uniform(0, 1, hours)
        network.add("Generator", f"{bus} wind", p_max_pu=wind, capital_cost=rng.uniform(20, 30) * hours, **chosen)
        battery = {"max_hours": 4, "efficiency_store": 0.9, "cyclic_state_of_charge": True}
        network.add("StorageUnit", bus, capital_cost=rng.uniform(4, 6) * hours, **battery, **chosen)
    network.add("GlobalConstraint", "emissions", sense="<=", constant=3 * hours * buses)
    return network


def optimized(network, **keywords):
    status = solve(network.optimize.create_model(include_objective_constant=False, **keywords))
    assert status == ("ok", "optimal")
    network.optimize.assign_solution()
    network.optimize.assign_duals()
    network.optimize.post_processing()
    return network


@pytest.mark.parametrize("quadratic", [0.0, 0.05])
def test_cost_and_prices_are_those_of_highs(quadratic):
    ours = optimized(ring(0, 24, 3, quadratic))
    theirs = ring(0, 24, 3, quadratic)
    theirs.optimize(solver_name="highs", include_objective_constant=False, log_to_console=False)
    assert theirs.storage_units.p_nom_opt.sum() > 1
    assert ours.objective == approx(theirs.objective, rel=1e-7)
    assert ours.buses_t.marginal_price.values == approx(theirs.buses_t.marginal_price.values, abs=1e-2)
    assert ours.global_constraints.mu.values == approx(theirs.global_constraints.mu.values, abs=1e-2)


def test_unit_commitment_must_be_linearized():
    ours, theirs = ring(1, 12, 3), ring(1, 12, 3)
    for network in (ours, theirs):
        network.add("Generator", "coal", bus="bus 0", p_nom=90, p_min_pu=0.5, marginal_cost=30, committable=True)
    with pytest.raises(InputError, match="no binary variable"):
        optimized(ours)
    theirs.optimize(include_objective_constant=False, linearized_unit_commitment=True, log_to_console=False)
    assert optimized(ours, linearized_unit_commitment=True).objective == approx(theirs.objective, rel=1e-7)
