"""The MS's direction from received power alone, and its bound.

Under profile t, one *channel* (a subcarrier at a BS antenna) receives the power

    P[t] = |g s[t] + b + noise|^2

where s is the one forward model's signal for the MS's direction, g an unknown gain, and b whatever
bypasses the surface. Its mean is linear in four real numbers:

    c0 + c1 |s|^2 + c2 Re s + c3 Im s

with c0 = |b|^2 plus the floor, c1 = |g|^2 and c2 + j c3 = 2 b conj(g). So each direction costs one
regression. Every channel has its own four. The delay turns only g, so it gives no range, and the
model has a single path: a reflection counts as misfit.
"""
