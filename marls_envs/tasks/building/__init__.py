"""The steps from options to a problem that several tasks share."""
