"""The real packages. Their references are computed once, and then read from the cache."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import cspsa
from cspsa.bench.suites.contract import Selection
from cspsa.bench.suites.gradient import SUITE
from cspsa.bench.suites.plan import plan
from cspsa.problems import simulators
from cspsa.problems.simulators.simulator import missing


def load(name):
    entry = simulators.SCALAR[name]
    if remedy := missing(entry.package):
        pytest.skip(remedy)
    return entry.build()


@pytest.mark.parametrize("name", [name for name in simulators.SCALAR if name != "hexane"])
def test_a_simulator_is_repeatable_and_agrees_with_its_precise_twin(name):
    problem = load(name)
    assert problem.x.size == len(problem.names) == simulators.SCALAR[name].n
    value = problem.fun(problem.x)
    assert problem.fun(problem.x + 0.01 * problem.units) != value
    assert pickle.loads(pickle.dumps(problem.fun))(problem.x) == value
    assert value == pytest.approx(problem.precise(problem.x), rel=1e-3)


def test_the_references_obey_the_scaling_laws_of_their_physics():
    # Multiplying every rate divides the delay, and multiplying every conductivity the temperature.
    ignition, conduction = load("ignition"), load("conduction")
    slope = (ignition.precise(ignition.x + 0.1) - ignition.precise(ignition.x)) / 0.1
    assert slope == pytest.approx(-1, abs=1e-4)
    assert conduction.fun(2 * conduction.x) == pytest.approx(conduction.fun(conduction.x) / 2)


def test_the_first_of_the_species_is_no():
    no = load("no")
    values = simulators.species().fun(no.x)
    assert values.shape == (20,)
    assert values[0] == no.fun(no.x)


@pytest.mark.parametrize(("name", "most"), [("no", 145), ("voltage", 96), ("flow", 170)])
def test_a_gradient_to_five_per_cent_takes_a_fraction_of_n(name, most):
    problem = load(name)
    results = [
        cspsa.estimate_gradient(problem.fun, problem.x, scale=problem.scale, rtol=0.05, rng=seed)
        for seed in range(3)
    ]
    assert np.median([result.nfev for result in results]) <= most
    assert all(result.success and problem.error(result.gradient) < 0.075 for result in results)


def test_a_small_budget_is_spent_on_the_estimate():
    problem = load("no")
    results = [
        cspsa.estimate_gradient(problem.fun, problem.x, max_evals=32, rng=s) for s in range(9)
    ]
    assert {result.nfev for result in results} == {32}
    assert max(problem.error(result.gradient) for result in results) < 0.85
    assert all(problem.error(result.gradient) < 2 * result.error for result in results)


def test_a_reference_is_computed_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("CSPSA_CACHE", str(tmp_path))
    calls = []

    class Squares:
        def __call__(self, x):
            calls.append(x)
            return x @ x

        def __repr__(self):
            return "squares"

    problem = replace(load("angle"), precise=Squares())

    def calls_to_read():
        calls.clear()
        np.testing.assert_allclose(replace(problem).gradient, 2 * problem.x, rtol=1e-5)
        return len(calls)

    assert [calls_to_read(), calls_to_read()] == [2 * problem.x.size, 0]
    assert problem.reference_file.parent == tmp_path
    problem.reference_file.write_text("damaged")
    assert calls_to_read() == 2 * problem.x.size


def test_a_missing_package_is_named_and_its_cells_are_skipped(monkeypatch):
    monkeypatch.setitem(sys.modules, "cantera", None)
    with pytest.raises(ImportError, match=r"cantera is not installed.*simulators"):
        simulators.ignition()
    reasons = set(plan([SUITE], Selection(problems=["no"])).values())
    assert reasons == {missing("cantera")} != {None}


def test_a_water_network_leaves_the_print_options_alone():
    load("net3")
    code = (
        "import numpy as np; from cspsa.problems import simulators; old = np.get_printoptions();"
        "simulators.SCALAR['net3'].build(); assert np.get_printoptions() == old"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
