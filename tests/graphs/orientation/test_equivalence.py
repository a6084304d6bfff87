"""V-structures and Meek's rules against listing every DAG of a Markov equivalence class."""

import itertools

import jax
import numpy as np

from qpejax.graphs.orientation.equivalence import meek_rules, v_structures

POSITIONS = np.array(list(itertools.permutations(range(5))))
# Every DAG on five nodes is one of these, up to the numbering of its nodes.
DAGS = np.zeros((1024, 5, 5), bool)
DAGS[:, *np.triu_indices(5, 1)] = list(itertools.product([False, True], repeat=10))


def colliders(dags):
    """`[..., a, b, c]` says that a → c ← b, with a and b distinct and not adjacent."""
    unlinked = ~(dags | dags.swapaxes(-1, -2) | np.eye(5, dtype=bool))
    return dags[..., :, None, :] & dags[..., None, :, :] & unlinked[..., None]


def equivalence_class(dag):
    same_skeleton = (dag | dag.T) & (POSITIONS[:, :, None] < POSITIONS[:, None])
    return same_skeleton[(colliders(same_skeleton) == colliders(dag)).all((1, 2, 3))]


def directed_by(known):
    """Each known arrow is as sure as any other."""
    sure, always = known.astype(np.float32), np.ones((5, 5), np.float32)
    return known | np.asarray(jax.vmap(lambda *each: meek_rules(*each, always, 4))(DAGS, sure) > 0)


def test_v_structures_are_the_edges_into_unshielded_colliders():
    np.testing.assert_array_equal(jax.vmap(v_structures)(DAGS), colliders(DAGS).any(2))


def test_meeks_rules_give_the_cpdag_of_every_dag_on_five_nodes():
    expected = [equivalence_class(dag).all(0) for dag in DAGS]
    np.testing.assert_array_equal(directed_by(colliders(DAGS).any(2)), expected)


def test_what_follows_from_further_knowledge_holds_in_every_dag_that_agrees_with_it():
    known = colliders(DAGS).any(2) | (DAGS & (np.random.default_rng(0).random(DAGS.shape) < 0.2))
    directed = directed_by(known)
    assert (directed > known).any()
    for dag, given, found in zip(DAGS, known, directed, strict=True):
        rivals = equivalence_class(dag)
        assert (rivals[(rivals >= given).all((1, 2))] >= found).all()
