"""Separating files into folders of results: in this process, in several, or on a cluster."""
