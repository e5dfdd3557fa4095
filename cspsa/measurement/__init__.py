"""Designs that turn evaluations into (A, y, eta). They know no solver."""
