"""Test problems with known answers, and loaders for public data."""
