"""Problems with a hidden state: an unknown map, or targets that move at random."""
