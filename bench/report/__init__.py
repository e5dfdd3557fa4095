"""Results as a terminal table, a CSV file and one HTML page."""
