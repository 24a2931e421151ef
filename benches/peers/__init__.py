"""Times oddwatch beside its peers, on the same data and tolerance in one run."""
