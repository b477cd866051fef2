"""Changes to a point or a proof that fails only on dust. What they return has passed the tests of `certify`."""
