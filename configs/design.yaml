# yaml-language-server: $schema=schema.json
#
# Designing a smoother: state a stencil, tune it, predict its rate, and measure it.
# docs/lfa.md walks through this file.
title: Designing a smoother

defaults:
  nu: 0.4999999
  prolongation: bilinear

experiments:
  - name: state
    title: 1. A first guess, the five-point stencil (0.25, 0.04, 0)
    kind: lfa
    stencil: [0.25, 0.04, 0]
    gamma: 1
    table: {values: [omega, smoothing_factor, factor]}

  - name: tune
    title: 2. The stencil tuned for smoothing, with bilinear prolongation
    kind: lfa
    stencil: [0.25, 0.04, 0]
    optimize: smoothing
    gamma: 1
    expect: {smoothing_factor: {max: 0.160}}

  - name: predict
    title: 3. The two-grid factor of the nine-point smoother with one Schur sweep, γ = 1
    kind: lfa
    smoother: nine-point
    schur_sweeps: 1
    gamma: 1
    omega: {from: 0.7, to: 1.2, step: 0.05}
    schur_omega: {from: 0.6, to: 1.2, step: 0.05}
    table: {rows: schur_omega, columns: omega, digits: 2}

  - name: measure
    title: 4. Predicted and measured two-grid factors, with two Schur sweeps and mirrored walls
    kind: multigrid
    smoother: [mass, vanka, nine-point]
    schur_sweeps: 2
    schur_tol: 0
    walls: mirrored
    N: 64
    cycle: two-grid
    gamma: [1, 2, 3]
    predict: true
    asymptotic: true
    table: {values: [predicted, asymptotic_factor]}
    plot: {x: gamma, values: [predicted, asymptotic_factor]}
