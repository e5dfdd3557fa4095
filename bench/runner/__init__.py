"""Runs cells in processes that can be killed, and stores each result as it arrives."""
