format: 1
title: Every kind of key in format 1
defaults: {epsilon: 1, nu: [0.45, 1/2], N: 8, plot: false}
experiments:
  - name: analysis
    kind: lfa
    coupled: [{smoother: V-BSR}, {stencil: [0.3, 0.05, 0.01], schur_sweeps: 2, schur_omega: 0.9}]
    gamma: {from: 1, to: 2, step: 1}
    levels: 3
    frequencies: 16
    table: {rows: [smoother, nu], columns: gamma, values: factor, digits: 4}
    reference: paper
    expect: {where: {smoother: vanka}, smoothing_factor: 0.28, tolerance: 1e-4}
  - name: cycles
    title: Measured
    note: A note.
    kind: multigrid
    cycle: [V(1,1), two-grid]
    walls: mirrored
    prolongation: bilinear
    backend: sparse
    start: random
    seed: 3
    tol: 1e-6
    max_cycles: 50
    predict: true
    plot: {values: residuals, panels: nu}
    expect: {status: converged, cycles: {min: 2, max: 12}}
  - name: accuracy
    kind: accuracy
    N: [8, 16]
    ratio: 2
    grading: geometric
    krylov: fgmres
    table: {values: [error_u, order_u]}
