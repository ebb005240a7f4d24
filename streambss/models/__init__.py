"""FastMNMF and the filters that it drives."""
