"""What a model does, found without running it: uniform and steady states, waves, and their branches."""
