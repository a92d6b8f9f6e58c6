"""Planning with known dynamics."""
