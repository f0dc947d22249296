description: >
  The wagon wheel's psychometric curve: how often a noisy bump runs backward, against the time between flashes.
  The delay and the noise are fitted to synthetic observations, which the model itself made.
extends: wagon-wheel

params:
  sigma: 0.7      # strength of the noise

domain:
  x: {points: 48}

inputs:
  xi1: {noise: {correlation: cos(x)}}
  xi2: {noise: {correlation: cos(x)}}

equations:
  u1': -u1 + conv(w, f(u1)) + conv(wc, f(u2)) + I + sigma * xi1
  u2': -u2 + conv(w, f(u2)) + conv(wc, f(u1)) + I + sigma * xi2

time: {end: 6 * period + duration, dt: 0.1}

track:
  p: null
  motion: -integral(u1' * grad(u1))     # positive while the pattern moves with the stimulus

measure:
  speed: null
  stimulus_speed: null
  reversed: average(motion, 3 * period, 6 * period) < 0

fit:
  to: wagon-wheel-synthetic.csv
  free:
    tau: [8, 13]
    sigma: [0.1, 3]
  repeats: 50
  starts: 1

plot:
  fit:
    title: Synthetic observations
    labels: {period: time between flashes, reversed: share of trials seen backward}
