"""Growth classes: their trajectories, and whether they are more than levels."""
