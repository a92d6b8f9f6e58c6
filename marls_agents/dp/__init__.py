"""Dynamic programming for one agent: backward induction, occupancy and rollouts."""
