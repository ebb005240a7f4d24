"""The pages for a browser. Begin with `server`, which both share."""
