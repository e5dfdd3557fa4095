"""Other libraries, set up well, to run beside ours on the same problems."""
