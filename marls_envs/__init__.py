"""Problems for teams whose work overlaps."""
