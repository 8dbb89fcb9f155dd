"""MOUSSE: a tree of tracked subspaces, and a GLR test on what they fail to explain.

The paper's method is `tree`, `subset`, `initialisation`, `learning` with its `trackers` and
`split_merge`, and `glr`. `published` tests the residual just as the paper does. The default first
takes out common `modes` and weighs each feature's `residuals`. `model` is the order of these steps.
`coverage` is the paper's theorem on missing data.
"""
