"""A plan for other programs: routes as waypoints, and placements with their assignments."""
