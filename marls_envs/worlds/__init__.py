"""Where agents move and what they sense: grids and graphs."""
