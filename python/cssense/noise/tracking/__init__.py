"""Tracks a receiver's gain through one series of levels in dB, by expectation-maximisation (EM).

    level[cell] = floor(time) + signal[cell] + scatter

The floor is a `whittaker` smoother, and a two-state Markov chain switches the signal. `tracker` takes three steps:

1. `baseline` fits a flexible floor beside the signals of 3σ and more, from the starts that `restarts` gives it.
2. `mixture` fits a stiff floor beneath weaker ones, and `weak_signals` keeps that fit if it beats its rivals.
3. `gain_steps` settles whether a step up that lasts is the receiver's.

The result is a `gain`.
"""
