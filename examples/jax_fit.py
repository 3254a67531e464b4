"""Recover slope, correlation length and variance by gradient descent through the generator."""

import jax
import jax.numpy as jnp
import optax

import anynoise as an

truth = an.VonKarman(slope=-2.4, corr_length=6.0, variance=2.0)
fixed = an.Autoregressive(truth, shape=512, order=8)
LAGS = (1, 2, 4, 8, 16, 32)


def summary(signals):
    """The logarithm of the structure function."""
    return jnp.log(jnp.stack([jnp.mean((signals[:, lag:] - signals[:, :-lag]) ** 2) for lag in LAGS]))


def model(logs):
    steepness, corr_length, variance = jnp.exp(logs)
    return an.VonKarman(-1 - steepness, corr_length, variance)


def loss(logs, key):
    return jnp.sum((summary(fixed.replace(model=model(logs)).sample(64, rng=key)) - observed) ** 2)


@jax.jit
def step(logs, state, key):
    updates, state = optimiser.update(jax.grad(loss)(logs, key), state)
    return optax.apply_updates(logs, updates), state


observed = summary(fixed.sample(2000, rng=0))
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 300))
logs = jnp.zeros(3)
state = optimiser.init(logs)
for key in jax.random.split(jax.random.key(1), 300):
    logs, state = step(logs, state, key)

found = model(logs)
print("truth:", truth, "\nfound:", found)
assert jnp.allclose(jnp.array(jax.tree.leaves(found)), jnp.array(jax.tree.leaves(truth)), rtol=0.05)
