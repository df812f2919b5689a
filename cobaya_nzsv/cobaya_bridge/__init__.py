"""Every use of Cobaya's internals, and what the sampler and the results ask of our components."""
