"""What only the host can choose, since the model's shapes depend on it. `lens` has the call."""
