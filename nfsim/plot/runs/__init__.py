"""Pictures of a run: its fields over space and time, its tracks, and the inputs that acted."""
