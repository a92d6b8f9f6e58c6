"""A task of your own: where do K sensors tell most about a field, such as air quality across a town?

    marls --import examples/sensor_placement.py plan sensors --sites examples/data/homes.csv --agents 5

Importing this file registers the task and its reward. Both then work wherever ours do.
"""

import numpy as np

from marls_envs import InformationGain, Scene, TeamMDP, Wording, register_reward, register_task
from marls_envs.tasks import Option, Task, kinds, options
from marls_envs.tasks.data_kinds import Data
from marls_envs.tasks.items import check_columns_used, frame_of, read_items
from marls_envs.tasks.team import team_size


@register_reward
class SiteInformation(InformationGain):
    """Information gain for agents that choose a site by their action, and not by moving there."""

    def fit(self, sizes):
        super().fit(sizes._replace(n_states=sizes.n_actions))
        self.n_choices = sizes.n_actions


def build(setup):
    if "sites" in setup:
        sites = read_items(setup, "sites", weighted=False)
        xy, ids, frame = sites.xy, sites.ids, frame_of(setup, sites.lonlat, sites.xy)
    else:
        xy, ids, frame = setup.rng.uniform(0, 100, (60, 2)), None, frame_of(setup, False, np.zeros((1, 2)))
    check_columns_used(setup)
    plane = frame.to_plane(xy)
    distance = np.linalg.norm(plane[:, None] - plane, axis=2)
    length = setup.assumed("correlation_length", distance.max() / 4 or 1.0)
    reward = SiteInformation(np.exp(-((distance / length) ** 2) / 2), setup["noise"])
    scene = Scene("sensors", frame, place_xy=plane, place_ids=ids, one_shot=True)
    # One state, one step, and an action for each site.
    return TeamMDP(np.ones((1, len(xy), 1)), np.zeros(team_size(setup), int), 1, reward, scene)


SENSORS = register_task(
    Task(
        "sensors",
        "place sensors where they tell most about a Gaussian field",
        build=build,
        id="SensorPlacement-v0",
        wording=Wording(state="site", place="site", value="information", unit="nats", numbered=True),
        on_grid=lambda given: False,
        options=[
            Option("sites", Data(), "Candidate sites.", otherwise="60 at random", section=options.FILES),
            options.COLUMNS,
            options.FRAME,
            options.AGENTS.but(default=4, otherwise=""),
            Option(
                "correlation_length",
                kinds.Length(may_be_zero=False),
                "The distance over which the field stays alike.",
                otherwise="a quarter of the longest distance",
                assumed="a correlation length of {:.4g}",
            ),
            Option(
                "noise",
                kinds.Number(may_be_zero=False),
                "The variance of one reading, as a share of the field's.",
                default=0.1,
                assumed="a noise of {:g}",
            ),
            options.SEED,
        ],
    )
)
