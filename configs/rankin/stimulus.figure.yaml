folder: runs/figures/rankin
columns: 3
letters: lower
size: [10, 6]
labels: {norm: $|p|$ (%), during: $\bar v$ (degrees)}
panels:
  - file: geometry.h5
    x: mv * 360 / 37
    y: abs(percept)
    mark: points
    reduce: mean
    spread: deviation
    xlabel: widest stimulated direction (degrees)
    ylabel: final $|\bar v|$ (degrees)
    hlines: 45
    layers:
      - {where: {me: 5, abs(percept): '5:'}, color: blue, marker: circle, label: edge cue at 49°}
      - {where: {me: 4.5, abs(percept): '5:'}, color: red, marker: square, label: at 39° and 49°}
      - {where: {me: 4, abs(percept): '5:'}, color: green, marker: triangle, label: at 39°}
  - {file: period.h5, x: L, y: t1, xlabel: period $c$, ylabel: $t_1$ at $k = 0.2$, spread: deviation, hlines: 280, vlines: 2.52}
  - file: fitted-branches.h5
    group: branches
    x: k
    y: norm
    xlog: true
    xlim: [0.03, 10]
    title: $\lambda = 14$
    legend: none
    layers:
      - {where: {lambda: 14, branch: 0}, color: blue}
      - {where: {lambda: 14, branch: 1}, color: red}
      - {where: {lambda: 14, type: fold}, mark: points, color: black, line: solid, marker: circle, weight: 3}
      - {where: {lambda: 14, type: branch}, mark: points, color: black, line: solid, marker: star, weight: 7}
  - <<: &histogram {file: fitted.h5, mark: histogram, bins: 25, ylabel: trials}
    where: {k: 0.2}
    title: $k = 0.2$
    xlim: [0, 1000]
    xlabel: $t$
    layers:
      - {x: t1, color: blue, label: $t_1$}
      - {x: t2, color: red, label: $t_2$}
  - {<<: *histogram, where: {k: 0.2}, x: during, xlim: [-50, 50], title: '$k = 0.2$, $t = 280$'}
  - {<<: *histogram, where: {k: 0.5}, x: during, xlim: [-50, 50], title: '$k = 0.5$, $t = 34$'}
