import pytest

import cspsa
from cspsa.bench.peers.sparse import ACCURACY, PEERS, excess, target
from cspsa.problems.lasso import lasso


# skglm compiles for many seconds in every process. `pytest bench` runs it.
@pytest.mark.parametrize("name", [name for name in PEERS if name != "skglm"])
def test_each_peer_solves_the_same_problem_as_we_do(name):
    peer, problem = PEERS[name], lasso(40, 100, 4)
    if reason := peer.missing():
        pytest.skip(reason)
    ours = cspsa.recover(problem.A, problem.y, **target(problem, peer.form)).x
    theirs = peer.calibrate(problem, ours)()
    assert abs(excess(problem, peer.form, theirs, ours)) <= ACCURACY[peer.form]
