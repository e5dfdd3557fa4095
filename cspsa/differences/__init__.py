"""Finite differences for scalar and vector values: scales, steps, noise and held-out checks.

Everything here works in scaled variables. A direction d moves x by step·scale∘d, so its slope is
⟨scale∘∇f, d⟩. The package is internal.
"""
