"""The environments, in the forms that RL libraries expect."""
