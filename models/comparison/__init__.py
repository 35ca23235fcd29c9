"""The statistical core of `peers` and `expected`: outputs against references, and what is normal for them.

A `Watch` compares columns. Each row is checked for an outage against a `Profile`. Each hour is set beside
the most alike hours of its `History`, which gives a residual and its noise, and a CUSUM weighs those.
"""
