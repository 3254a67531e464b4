"""Train a predictor on noise that is made afresh at every step, inside one jitted loop."""

import jax
import jax.numpy as jnp
import optax

import anynoise as an

generator = an.Autoregressive(an.VonKarman(-5 / 3, corr_length=5.0), shape=4, order=3)
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 1000))
BATCH = 256


def loss(weights, signals):
    return jnp.mean((signals[:, -1] - signals[:, -2::-1] @ weights) ** 2)


@jax.jit
def train(key):
    def step(number, carry):
        weights, state = carry
        # Signal numbers, not new keys, make each step's noise fresh, so any step can be replayed alone.
        signals = generator.sample(BATCH, rng=key, start=number * BATCH)
        updates, state = optimiser.update(jax.grad(loss)(weights, signals), state)
        return optax.apply_updates(weights, updates), state

    return jax.lax.fori_loop(0, 1000, step, (jnp.zeros(3), optimiser.init(jnp.zeros(3))))[0]


weights = train(an.jax_key(0))
print("learned:", weights, "\nbest possible:", -generator.coefficients)
assert jnp.allclose(weights, -generator.coefficients, atol=0.02)
