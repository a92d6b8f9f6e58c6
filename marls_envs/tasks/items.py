"""The released path of `marls_envs.tasks.building.items`."""

from marls_envs.tasks.building.items import check_columns_used, frame_of, read_items

__all__ = ["check_columns_used", "frame_of", "read_items"]
