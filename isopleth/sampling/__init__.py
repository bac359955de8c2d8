"""The samplers. They import JAX, so only a running job imports them, after `runtime.configure`."""
