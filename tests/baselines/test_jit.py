"""The compilation of the peers' filters."""

from bayes_splinedcs.baselines.jit import compiled


def test_a_peer_compiles_with_nowhere_to_keep_the_result():
    assert compiled(eval("lambda x: 2 * x"))(21) == 42  # numba can cache no function without a file
