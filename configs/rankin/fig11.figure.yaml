folder: runs/figures/rankin
file: fig11.h5
columns: 2
letters: lower
size: [8, 5.8]
panels:
  - x: k
    title: mean and standard deviation
    spread: deviation
    ylabel: $t$
    layers: &marks
      - {y: t1, color: blue, label: $t_1$}
      - {y: t2, color: red, label: $t_2$}
  - {x: k, title: median and quartiles, ylabel: $t$, reduce: median, layers: *marks}
  - where: {k: 0.25}
    title: $k = 0.25$
    xlim: [0, 1200]
    <<: &histograms
      mark: histogram
      bins: 60
      xlabel: $t$
      ylabel: trials
      ylog: true
      layers:
        - {x: t1, color: blue, label: $t_1$}
        - {x: t2, color: red, alpha: 0.8, label: $t_2$}
  - {<<: *histograms, where: {k: 0.5}, title: $k = 0.5$, xlim: [0, 420]}
