"""Many runs of one spec, as users ask for them: sweeps over a grid."""
