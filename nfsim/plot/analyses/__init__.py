"""Pictures of the analyses: a module for each, under the analysis's name."""
