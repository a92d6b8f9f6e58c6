"""Planning where the map or the targets are hidden: walks on a belief, searches, and ceilings."""
