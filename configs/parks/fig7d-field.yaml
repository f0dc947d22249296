description: Parks & Kilpatrick, Fig. 7D, in the full field. As Fig. 7C, with a smooth periodic delay.
extends: fig7c-field

# The speed settles more slowly than in Fig. 7C.
params: {flashes: floor(1200 / T) * 2}

kernels:
  wc:
    delay: tau + (1 - cos(x)) * slowness
