"""Exact waves of step-rate models on one axis: profiles, stability, response and locking."""
