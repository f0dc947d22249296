description: A Turing instability under feedback without delay (Atay & Hutt, Fig. 4 left).
extends: ring.yaml

params: {r: 0.5, v: 2, mu_i: 1.5, tau0: 0, E: 1.93, C: 60, V0: 1.3014294, n: 7}

domain:
  x: {points: 200}

time: {end: 30, dt: 0.04, save_every: 0.2}

# The pattern is still growing when the run ends.
measure: {omega: null, V_max: final(top), V_min: final(bottom)}
