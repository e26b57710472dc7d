"""What a smooth cost allows: refinement, influence and likelihoods for samplers."""
