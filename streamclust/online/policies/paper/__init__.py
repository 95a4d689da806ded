"""Fotakis's algorithms with the constants of his proofs: `preset="paper"`.

It has the rule of his Figure 1, the phases of k-median, and the gathering of Theorem 3.
"""
