description: >
  Binocular rivalry, in seconds. Two populations inhibit each other, and slow adaptation and noise make them take
  turns. The measures are the dominance times, which shorten as the contrast of both images rises.
params:
  contrast: 0.8               # the input to each population
  beta: 1                     # mutual inhibition
  g: 0.35                     # the strength of adaptation
  tau: 0.02
  tau_a: 2
  sigma: 0.22                 # noise alone would give a rate the deviation sigma / sqrt(2)
define:
  F(z): sigmoid(z / 0.1)
  left: latch(lead > 0.5, lead < -0.5)
inputs:
  xi1: {noise: white}
  xi2: {noise: white}
equations:
  u1': (-u1 + F(contrast - beta * u2 - g * a1) + sigma * sqrt(tau) * xi1) / tau
  u2': (-u2 + F(contrast - beta * u1 - g * a2) + sigma * sqrt(tau) * xi2) / tau
  a1': (u1 - a1) / tau_a
  a2': (u2 - a2) / tau_a
initial: {u1: 1}
time: {end: 2000, dt: 0.002, save_every: 0.04}
track:
  lead: u1 - u2
measure:
  dominance: durations(left, 20)
  spells: count(dominance)
  mean_time: average(dominance)
  variation: sqrt(variance(dominance)) / mean_time
  share: average(left, 20)
plot:
  labels: {dominance: dominance time (s), mean_time: mean dominance time (s), t: time (s)}
  window: [0, 30]
