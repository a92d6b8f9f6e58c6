import numpy as np
from scipy import sparse

from marls_agents.planners.routes.space_time import Itinerary, timed_walk


def test_a_narrow_search_still_gets_home_when_the_way_closes_early():
    # Out along a line and back, with a waypoint at every step. From step 50 nobody may step into state 0.
    n_states, horizon = 31, 61
    states = np.arange(n_states)
    successors = np.clip(states[:, None] + [0, -1, 1], 0, n_states - 1).astype(np.int32)
    forbidden = np.zeros((horizon, n_states, 3), bool)
    forbidden[50:, 1, 1] = True
    forbidden = sparse.csr_array(forbidden.reshape(horizon, -1))
    route = Itinerary(successors, 0, np.r_[1:31, 29:0:-1], horizon - 1, states, states)
    narrow, whole = (timed_walk(route, forbidden, forbidden * 0, lag) for lag in (12, 1000))
    assert narrow.passed == whole.passed == 25
    assert narrow.states[50] == narrow.states[-1] == 0
