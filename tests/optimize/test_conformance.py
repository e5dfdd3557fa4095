"""What every registered optimiser must do, with default options."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import cspsa
from cspsa import Status

pytestmark = pytest.mark.parametrize("method", list(cspsa.optimizers))

WEIGHTS = np.array([1.0, 2.0, 1.5, 3.0, 1.0])
TARGET = np.array([1.0, -2.0, 0.5, 3.0, -1.0])
START = np.zeros(5)


def bowl(x):
    return float(WEIGHTS @ (x - TARGET) ** 2)


class Recorded:
    """Keeps every call. ``fault(count)`` may raise, or return a value in the function's place."""

    def __init__(self, fun=bowl, fault=lambda count: None):
        self.fun, self.fault = fun, fault
        self.points, self.values = [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(np.nan)
        forced = self.fault(len(self.points))
        self.values[-1] = self.fun(x) if forced is None else forced
        return self.values[-1]

    def vouches_for(self, result):
        pairs = zip(self.points, self.values, strict=True)
        returned = any(value == result.fun and np.array_equal(x, result.x) for x, value in pairs)
        return returned and result.nfev == len(self.values)


def run(method, fun=bowl, x0=START, **keywords):
    return cspsa.minimize(fun, x0, **{"method": method, "rng": 0, "max_evals": 1000, **keywords})


def interrupt_at(call):
    def fault(count):
        if count == call:
            raise KeyboardInterrupt

    return fault


def assert_identical(first, second):
    assert first.x.tobytes() == second.x.tobytes()
    for name in ("fun", "nfev", "nit", "status"):
        assert first[name] == second[name]
    np.testing.assert_array_equal(first.history.fun, second.history.fun)


def test_result_is_scipys_with_a_status_and_a_short_repr(method):
    result = run(method, max_evals=60)
    assert isinstance(result, OptimizeResult)
    assert isinstance(result.status, Status)
    assert result.success == result.status.success
    assert len(repr(result)) < 150
    assert_identical(result, pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_progress_does_not_depend_on_units(method, factor, shift):
    fun = Recorded(lambda x: factor * bowl(x) + shift)
    result = run(method, fun)
    assert bowl(result.x) < 1e-6 * bowl(START)
    assert fun.vouches_for(result)


def test_a_function_that_always_fails_gets_the_reason(method):
    fun = Recorded(lambda x: np.nan)
    result = run(method, fun)
    assert result.status is Status.FAILED
    assert "NaN" in result.message
    assert result.nfev == result.nfail == len(fun.values)


def test_failed_simulations_are_replaced_and_counted(method):
    fun = Recorded(fault=lambda count: None if count % 20 else np.nan)
    result = run(method, fun)
    assert bowl(result.x) < 1e-6 * bowl(START)
    assert result.nfail == result.nfev // 20
    assert fun.vouches_for(result)


def test_a_simulator_that_dies_leaves_the_best_point(method):
    fun = Recorded(fault=lambda count: np.nan if count > 25 else None)
    result = run(method, fun)
    assert not result.success
    assert "NaN" in result.message
    assert result.fun == np.nanmin(fun.values)
    assert fun.vouches_for(result)


def test_a_region_without_values_is_stepped_around(method):
    result = run(method, lambda x: bowl(x) if np.abs(x).max() < 3.5 else np.inf)
    assert result.fun < 1e-4 * bowl(START)


@pytest.mark.parametrize("start", [0.0, 0.5, 1.0])
def test_no_probe_leaves_the_bounds_and_x_reaches_them(method, start):
    fun = Recorded(lambda x: np.sum((x - 2) ** 2))
    result = run(method, fun, np.full(12, start), bounds=(0, 1))
    assert 0 <= np.min(fun.points) <= np.max(fun.points) <= 1
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert fun.vouches_for(result)


def test_free_fixed_and_pressed_variables_mix(method):
    bounds = [(None, None), (-1, 1), (0, 0), (None, 2), (-5, 5)]
    result = run(method, bounds=bounds, max_evals=2000)
    np.testing.assert_allclose(result.x, [1, -1, 0, 2, -1], atol=0.2)


@pytest.mark.parametrize(
    ("bounds", "cause"), [((1, 2), "x0 is outside the bounds"), ((1, -1), "wrong order")]
)
def test_bad_bounds_are_refused_before_any_evaluation(method, bounds, cause):
    with pytest.raises(ValueError, match=cause):
        run(method, pytest.fail, bounds=bounds)


@pytest.mark.parametrize(("n", "budget"), [(100, 1), (100, 10), *((3, b) for b in range(2, 60, 7))])
def test_the_budget_holds_and_every_call_is_counted(method, n, budget):
    fun = Recorded(lambda x: np.sum((x - 1) ** 4))
    result = run(method, fun, np.zeros(n), max_evals=budget)
    assert result.nfev <= budget
    assert fun.vouches_for(result)
    if not result.success:
        assert result.fun == min(fun.values)


def test_an_integer_start_is_as_good_as_floats(method):
    def fun(x):
        return (x[0] - 0.3) ** 2 + (x[1] + 0.6) ** 2

    result = run(method, fun, [-1, 1])
    assert_identical(result, run(method, fun, [-1.0, 1.0]))
    np.testing.assert_allclose(result.x, [0.3, -0.6], atol=1e-3)


@pytest.mark.parametrize("shape", [(), (1,), (2, 3)])
def test_x_keeps_its_shape_and_the_start_is_left_alone(method, shape):
    start = np.ones(shape)
    fun = Recorded(lambda x: np.sum((x - 3) ** 2))
    result = run(method, fun, start)
    assert {point.shape for point in fun.points} == {result.x.shape} == {shape}
    np.testing.assert_allclose(result.x, 3, atol=1e-2)
    np.testing.assert_array_equal(start, 1)


def test_kept_iterates_stay_distinct(method):
    kept, copies = [], []
    result = run(method, callback=lambda x: (kept.append(x), copies.append(x.copy())), max_evals=99)
    assert len(kept) == result.nit > 1
    np.testing.assert_array_equal(kept, copies)
    assert not np.array_equal(kept[0], kept[-1])


def test_code_that_overwrites_its_argument_does_no_harm(method):
    def careless(x):
        value = bowl(x)
        x[:] = 9
        return value

    result = run(method, careless, callback=lambda x: x.fill(9), max_evals=99)
    assert_identical(result, run(method, max_evals=99))


def test_a_callback_sees_true_values_and_can_stop_the_run(method):
    def callback(intermediate_result):
        assert intermediate_result.fun == bowl(intermediate_result.x)
        if intermediate_result.nit == 2:
            raise StopIteration

    fun = Recorded()
    result = run(method, fun, callback=callback)
    assert (result.status, result.nit) == (Status.STOPPED, 2)
    assert fun.vouches_for(result)


def test_the_iteration_limit_holds(method):
    fun = Recorded()
    result = run(method, fun, options={"max_iterations": 2})
    assert (result.status, result.nit) == (Status.MAX_ITERATIONS, 2)
    assert fun.vouches_for(result)


def test_single_precision_is_not_mistaken_for_a_minimum(method):
    result = run(method, lambda x: np.float32(100 + bowl(x.astype(np.float32))))
    assert bowl(result.x) < 1e-3 * bowl(START)


def test_a_seed_fixes_the_run_and_spares_the_global_state(method):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert_identical(run(method, max_evals=99), run(method, max_evals=99))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_ctrl_c_leaves_the_best_point_and_a_journal_that_resumes(method, tmp_path):
    keywords = {"journal": tmp_path / "run.db", "max_evals": 60}
    first = Recorded(fault=interrupt_at(30))
    partial = run(method, first, **keywords)
    assert partial.status is Status.INTERRUPTED
    assert partial.fun < bowl(START)
    assert first.vouches_for(partial)
    second = Recorded()
    resumed = run(method, second, **keywords)
    assert_identical(resumed, run(method, max_evals=60))
    assert len(second.values) == resumed.nfev - 29


@pytest.mark.filterwarnings("ignore:.*parts ways")
def test_a_larger_budget_carries_on_from_the_journal(method, tmp_path):
    run(method, Recorded(), journal=tmp_path / "run.db", max_evals=40)
    fun = Recorded()
    resumed = run(method, fun, journal=tmp_path / "run.db", max_evals=80)
    assert_identical(resumed, run(method, max_evals=80))
    assert len(fun.values) < resumed.nfev - 20


def test_ctrl_c_between_evaluations_leaves_the_best_point(method):
    fun, count = Recorded(), itertools.count(1)
    result = run(method, fun, callback=lambda x: interrupt_at(2)(next(count)))
    assert result.status is Status.INTERRUPTED
    assert result.fun == min(fun.values)
    assert fun.vouches_for(result)


def test_ask_tell_workers_and_batches_all_give_the_same_run(method):
    plain = run(method, max_evals=80)
    session = cspsa.ask_tell(cspsa.minimize, START, method=method, rng=0, max_evals=80)
    while not session.done:
        session.tell([bowl(x) for x in session.ask()])
    assert_identical(session.result, plain)
    with ThreadPoolExecutor(2) as threads:
        assert_identical(run(method, workers=threads, max_evals=80), plain)
    batched = run(method, lambda rows: [bowl(x) for x in rows], batched=True, max_evals=80)
    assert_identical(batched, plain)


@pytest.mark.parametrize("unbounded", [np.sum, lambda x: -np.sum((x + 1) ** 2)])
def test_an_unbounded_function_ends_with_the_best_point(method, unbounded):
    fun = Recorded(unbounded)
    result = run(method, fun, max_evals=5000)
    assert result.status is Status.DIVERGED
    assert result.fun == min(fun.values) < -1e6
    assert fun.vouches_for(result)


def test_a_constant_function_ends_early(method):
    result = run(method, lambda x: 7.0, max_evals=None)
    assert result.fun == 7
    assert result.nfev < 1000


def test_under_a_projection_the_answer_is_feasible(method):
    fun = Recorded(lambda x: np.sum((x - TARGET) ** 2))
    result = run(method, fun, np.ones(5), prox=lambda x: x / max(1, np.linalg.norm(x)))
    assert np.linalg.norm(result.x) <= 1 + 1e-12
    best = TARGET / np.linalg.norm(TARGET)
    assert result.fun < 1.02 * np.sum((best - TARGET) ** 2)
    assert fun.vouches_for(result)


def test_a_penaltys_prox_leads_to_the_penalised_minimum(method):
    def shrink(x, step):
        return np.sign(x) * np.maximum(np.abs(x) - 2 * step, 0)

    # The start is near the function's own minimum, so the right answer has a higher value.
    fun = Recorded()
    result = run(method, fun, TARGET + 0.1, prox=shrink, max_evals=2000)
    exact = shrink(TARGET, 1 / (2 * WEIGHTS))
    assert np.linalg.norm(result.x - exact) < 0.4 * np.linalg.norm(TARGET - exact)
    assert fun.vouches_for(result)


def test_under_noise_the_answer_is_good_and_its_value_is_real(method):
    rng = np.random.default_rng(1)
    fun = Recorded(lambda x: bowl(x) + 0.01 * rng.standard_normal())
    result = run(method, fun)
    assert bowl(result.x) < 0.05
    assert fun.vouches_for(result)


def test_the_history_is_the_running_minimum(method):
    fun = Recorded()
    history = run(method, fun, max_evals=99).history
    assert history.nfev[0] == 1
    assert history.nfev[-1] == len(fun.values)
    lows = np.minimum.accumulate(fun.values)
    np.testing.assert_array_equal(history.fun, lows[history.nfev - 1])
    assert set(history.fun) == set(lows)
