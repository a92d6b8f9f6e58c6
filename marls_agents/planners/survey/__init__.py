"""Planning a survey: route first, and split second (Beasley, Omega 1983).

search      the whole search, and `plan_survey`
airspace    the quickest ways round zones
lanes       lanes that cover the ground, at an angle for each part
ordering    the order and direction of the lanes
tour        one path over all the ground, and the moves that shorten it
tour_search the search for a quick tour
sorties     cutting that path into the team's sorties
flights     a sortie's waypoints in three dimensions
separation  where drones could meet if they do not keep time
bound       a lower bound on the time of any survey
rest        a new plan for what is left after a failure
"""
