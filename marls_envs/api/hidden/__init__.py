"""The simulators and views of problems with a hidden state. Only they hold the truth of an episode."""
