"""Numerical building blocks that know nothing of margins, copulas or portfolios.

Probabilities travel through the engine as log-odds, `log(u / (1 - u))`. One number then keeps the
relative precision of both tails, and replacing `u` by `1 - u` is a change of sign.
"""
