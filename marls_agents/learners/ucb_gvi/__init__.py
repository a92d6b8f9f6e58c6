"""UCB-GVI, in its practical mode and as the paper states it."""
