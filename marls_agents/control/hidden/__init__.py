"""Controllers for the tasks with a hidden state, which act on what their group has sensed."""
