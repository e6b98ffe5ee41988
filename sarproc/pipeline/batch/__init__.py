"""One config over many raw files: `running` plans a `job` for each, the `workers` do them, and `listing` records it."""
