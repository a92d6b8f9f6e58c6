"""Team rewards, by family, behind the protocol in `model.reward`."""
