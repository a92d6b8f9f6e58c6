"""A plan for other programs: tables of routes and placements, and missions for vehicles."""
