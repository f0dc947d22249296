description: Delayed feedback turns the Turing instability into a uniform oscillation (Atay & Hutt, Fig. 4 right).
extends: fig4a.yaml

params: {tau0: 2.5, E: 1.6, V0: 1.1315151, n: 0}

time: {end: 600}

measure:
  omega: frequency(mode)
  rate: growth(mode)
  V_max: highest(top)
  V_min: lowest(bottom)
