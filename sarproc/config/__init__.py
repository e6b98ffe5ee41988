"""The run config: its models, loading, and the reference that is generated from them."""
