import jax
import jax.numpy as jnp
import numpy as np

from qpejax.interventions.scm.conditioner import Conditioner, initial_params


def hidden_layer(slots, dtype):
    used = jnp.arange(slots) < 3
    return initial_params(Conditioner(4), jax.random.key(0), used, dtype)["hidden"]


def test_padding_and_precision_do_not_change_the_first_weights(float64):
    narrow, wide = hidden_layer(8, jnp.float32), hidden_layer(32, jnp.float64)
    assert wide["kernel"].dtype == wide["bias"].dtype == jnp.float64
    assert np.all(narrow["kernel"][:3])
    assert not np.any(wide["kernel"][3:])
    np.testing.assert_allclose(wide["kernel"][:8], narrow["kernel"], rtol=1e-6)
    np.testing.assert_allclose(wide["bias"], narrow["bias"], rtol=1e-6)
