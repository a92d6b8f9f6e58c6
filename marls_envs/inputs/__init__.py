"""Readers of the files that users bring: maps, points, distances and graphs."""

from marls_envs.inputs.coarsening import coarsen
from marls_envs.inputs.maps import read_map
from marls_envs.inputs.messages import InputError, InputWarning
from marls_envs.inputs.text_maps import parse_ascii_map

__all__ = ["InputError", "InputWarning", "coarsen", "parse_ascii_map", "read_map"]
