"""What more observing would give: a design, simulated futures of it, and their summary."""
