"""Reports for people and exports for other programs. They read only a `Result`, and no model."""
