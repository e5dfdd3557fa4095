import traceback

import numpy as np
import pytest
from scipy.optimize import Bounds

import cspsa
from cspsa import Status
from cspsa.blackbox import BlackBox


def square(x):
    return x.flat[1] ** 2


def test_the_function_gets_its_own_array_in_the_shape_of_x():
    x = np.arange(24.0).reshape(2, 3, 4).T
    x.flags.writeable = False

    def vandal(point):
        assert point.shape == (4, 3, 2)
        value = point[3, 1, 0] ** 2
        point[:] = np.nan
        return value

    result = cspsa.estimate_gradient(vandal, x, rng=0)
    expected = np.zeros((4, 3, 2))
    expected[3, 1, 0] = 2 * x[3, 1, 0]
    np.testing.assert_allclose(result.gradient, expected, rtol=1e-6)


def test_args_follow_the_point():
    result = cspsa.estimate_gradient(lambda x, a, b: a * x[b], np.ones(50), args=(3.0, 7), rng=0)
    assert result.gradient[7] == pytest.approx(3)


def test_batched_calls_give_the_same_result_in_fewer_calls():
    shapes = []

    def rows(points):
        shapes.append(points.shape)
        return [square(point) for point in points]

    batched = cspsa.estimate_gradient(rows, np.ones((20, 5)), batched=True, rng=0)
    plain = cspsa.estimate_gradient(square, np.ones((20, 5)), rng=0)
    np.testing.assert_array_equal(batched.gradient, plain.gradient)
    assert sum(shape[0] for shape in shapes) == plain.nfev > 2 * len(shapes)
    assert {shape[1:] for shape in shapes} == {(20, 5)}


def test_an_exception_reaches_the_caller_with_its_traceback():
    def simulator(x):
        raise ZeroDivisionError("mesh")

    with pytest.raises(ZeroDivisionError, match="mesh") as caught:
        cspsa.estimate_gradient(simulator, np.ones(3))
    assert traceback.extract_tb(caught.tb)[-1].name == "simulator"


def test_a_caught_exception_is_a_failed_probe():
    calls = []

    def flaky(x):
        calls.append(1)
        if len(calls) % 5 == 0:
            raise OSError
        return square(x)

    result = cspsa.estimate_gradient(flaky, np.ones(100), catch=OSError, rng=0)
    assert result.success
    assert (result.nfev, result.nfail) == (len(calls), len(calls) // 5)


def test_a_function_that_stops_working_ends_the_run():
    calls = []

    def dying(x):
        calls.append(1)
        return x @ x if len(calls) < 30 else np.inf

    result = cspsa.estimate_gradient(dying, np.ones(300), rng=0)
    assert result.status is Status.FAILED
    assert "last 50 evaluations all failed" in result.message
    assert result.nfev == len(calls) < 100


@pytest.mark.parametrize(
    ("returned", "error", "words"),
    [
        (None, TypeError, "real number.*None"),
        ("1.0", TypeError, "real number.*str"),
        (1j, TypeError, "real number.*complex"),
        ([1.0, [2.0]], TypeError, "real number.*list"),
        (np.ones(3), ValueError, r"scalar.*\(3,\)"),
    ],
)
def test_a_wrong_value_is_named(returned, error, words):
    with pytest.raises(error, match=words):
        cspsa.estimate_gradient(lambda x: returned, np.ones(3), catch=Exception)


def test_a_batched_function_must_return_a_value_for_each_point():
    with pytest.raises(ValueError, match=r"batched=True.*one value for each"):
        cspsa.estimate_gradient(np.sum, np.ones(3), batched=True)


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"max_eval": 3}, TypeError, "Did you mean 'max_evals'"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"noise": -1}, ValueError, "noise"),
        ({"scale": [1, 2]}, ValueError, "scale has shape"),
        ({"scale": 0}, ValueError, "scale"),
        ({"bounds": (2, 1)}, ValueError, "wrong order"),
        ({"bounds": (2, 3)}, ValueError, "x is outside the bounds"),
        ({"bounds": [(0, 1)] * 4}, ValueError, "bounds must be"),
        ({"bounds": (np.nan, 1)}, ValueError, "bounds must be"),
        ({"workers": "many"}, TypeError, "workers"),
        ({"workers": 0}, ValueError, "workers"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"catch": KeyboardInterrupt}, TypeError, "catch"),
        ({"journal": 3}, TypeError, "journal"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_a_bad_keyword_is_refused_before_any_evaluation(keywords, error, words):
    with pytest.raises(error, match=words):
        cspsa.estimate_gradient(pytest.fail, np.ones(3), **keywords)


@pytest.mark.parametrize("x", [[1, np.nan], [], [1j], ["a"], [[1], [1, 2]]])
def test_a_bad_point_is_refused(x):
    with pytest.raises((ValueError, TypeError), match=r"^x "):
        cspsa.estimate_gradient(pytest.fail, x)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 2), (1, None)],
        ((0, 2), (1, None)),
        np.array([[0, 2], [1, np.inf]]),
        ([0, 1], [2, None]),
        (np.array([0, 1]), np.array([2, np.inf])),
        Bounds([0, 1], [2, np.inf]),
    ],
)
def test_every_form_of_bounds_means_the_same_for_two_variables(bounds):
    parsed = BlackBox("test", [1, 1], {"bounds": bounds}).bounds
    assert (parsed.lower.tolist(), parsed.upper.tolist()) == ([0, 1], [2, np.inf])


def test_progress_is_silent_unless_asked_for(capfd):
    cspsa.estimate_gradient(square, np.ones(3))
    assert capfd.readouterr() == ("", "")
    result = cspsa.estimate_gradient(square, np.ones(3), progress=True)
    out, err = capfd.readouterr()
    assert out == ""
    assert str(result.nfev) in err


def test_a_progress_function_sees_every_count():
    counts = []
    result = cspsa.estimate_gradient(square, np.ones(3), progress=counts.append)
    assert counts == sorted(counts)
    assert set(counts) == set(range(1, result.nfev + 1))


def test_a_masked_value_is_a_failure():
    assert cspsa.estimate_gradient(lambda x: np.ma.masked, np.ones(3)).status is Status.FAILED


def test_swapped_arguments_are_named():
    with pytest.raises(TypeError, match=r"estimate_gradient\(fun, x\)"):
        cspsa.estimate_gradient(np.ones(3), square)
