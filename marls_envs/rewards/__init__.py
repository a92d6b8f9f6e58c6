"""Team rewards, one family a file, behind the protocol in `base`."""
