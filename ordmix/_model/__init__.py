"""What a model is: its parameters, its likelihood, and what its clusters can depend on."""
