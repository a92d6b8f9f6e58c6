import pickle
import re

import gymnasium
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist

from marls_agents import gpo, likeliest_run
from marls_envs import TeamEnv, make
from marls_envs.render import Viewer, schematic
from marls_envs.render.animation import write_run
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.palette import PAPER, SEEN, UNSEEN, WALL, agent_colours
from marls_envs.render.window import Window
from marls_envs.tasks import TASKS, drone_coverage, map_exploration
from tests.render.scenes import ROOM, SCENES, corridor, planned

RIGHT = 4


def plain(text):
    return re.sub("\x1b\\[[0-9;]*m", "", text)


def colour_at(frame, shape, column, row):
    """Of a grid that is wider than high, and so fills the frame between its margins."""
    side = (frame.shape[1] - 16) / shape[1]
    return tuple(frame[int(frame.shape[0] - 8 - (shape[0] - row) * side), int(8 + column * side)])


@pytest.mark.parametrize("name", SCENES)
def test_every_scene_is_drawn_at_one_size_with_every_agent(name):
    plan = planned(name)
    env = TeamEnv(plan.mdp, render_mode="rgb_array")
    texts = TeamEnv(plan.mdp, render_mode="ansi")
    observations, _ = env.reset(seed=0)
    texts.reset(seed=0)
    first = env.render()
    while env.agents:
        actions = {
            agent: plan.policy.act(index, *observations[agent][::-1])
            for index, agent in enumerate(env.agents)
        }
        observations, *_ = env.step(actions)
        texts.step(actions)
    last = env.render()
    assert last.dtype == np.uint8 and last.shape == first.shape
    assert last.shape[0] % 16 == last.shape[1] % 16 == 0
    assert (last != first).any()
    for colour in agent_colours(plan.mdp.n_agents):
        assert (last == colour).all(axis=2).sum() > 30
    assert texts.render().startswith(f"Step {plan.mdp.horizon} of {plan.mdp.horizon}")


def test_a_frame_has_walls_the_agent_its_trail_and_what_it_has_swept():
    mdp = drone_coverage(map=ROOM, starts=[(0, 3)], n_agents=1, targets=[(5, 0)], radius=0.45, slip=0)
    viewer = Viewer(mdp, "rgb_array")
    for column in 1, 2, 3:
        viewer.step([mdp.scene.state_at((column, 3))], [RIGHT])
    frame = viewer.render()
    assert colour_at(frame, (4, 6), 1.5, 1.5) == WALL
    assert colour_at(frame, (4, 6), 3.58, 3.5) == agent_colours(1)[0]
    assert colour_at(frame, (4, 6), 1.5, 3.3) == SEEN
    assert colour_at(frame, (4, 6), 4.5, 2.5) == UNSEEN
    red, _, blue = colour_at(frame, (4, 6), 1.5, 3.5)
    assert int(blue) - int(red) > 80
    viewer.reset(mdp.starts)
    assert colour_at(viewer.render(), (4, 6), 1.5, 3.3) == UNSEEN


def test_a_heavier_target_is_a_larger_dot():
    mdp = drone_coverage(map=["......."] * 3, targets=[(0, 1), (6, 1)], weights=[1, 4], n_agents=1)
    grey = (Viewer(mdp, "rgb_array").render()[60:] == (91, 102, 119)).all(axis=2)
    assert grey[:, 320:].sum() / grey[:, :320].sum() == pytest.approx(4, rel=0.2)


def test_text_shows_the_map_and_agrees_with_the_rewards():
    env = TeamEnv(
        map_exploration(map=ROOM, n_agents=1, starts=[(0, 3)], radius=1, slip=0), render_mode="ansi"
    )
    env.reset(seed=0)
    for _ in range(3):
        env.step({"agent_0": RIGHT})
    lines = plain(env.render()).splitlines()
    assert lines[:5] == ["Step 3 of 20: 41% seen", ". . . . . .", ". # # . . .", "      + . .", ": : + 0 + ."]
    while env.agents:
        env.step({"agent_0": 0})
    assert "41% seen" in env.render()  # 9 of 22 cells


def test_a_rotated_map_is_drawn_as_its_image():
    mdp = SCENES["rotated map"]()
    assert layout_of(mdp).items == pytest.approx(mdp.scene.cells[:, ::-1] + 0.5)


def test_north_is_up():
    mdp = SCENES["town"]()
    assert layout_of(mdp).places[:, 1].argmin() == mdp.scene.position_of(np.arange(12))[:, 1].argmax()


def test_a_table_of_distances_gives_back_its_map():
    sites, points = np.split(np.random.default_rng(0).random((70, 2)), [10])
    *drawn, error = schematic.from_distances(cdist(sites, points))
    assert error < 0.02
    assert np.corrcoef(cdist(drawn[1], drawn[1]).ravel(), cdist(points, points).ravel())[0, 1] > 0.99


def test_distances_that_fit_no_plane_are_drawn_true_around_each_site():
    plan = planned("tangle")
    chosen = plan.policy.actions[:, 0, 0]
    layout, nearest = layout_of(plan.mdp, chosen), plan.mdp.scene.distance[chosen].min(axis=0)
    assert layout.kind == "hubs"
    assert cdist(layout.places[chosen], layout.items).min(axis=0) == pytest.approx(nearest / nearest.max())


def test_sixty_four_agents_have_their_own_colours():
    assert len(set(agent_colours(64))) == 64


def test_without_a_display_human_mode_prints_text(monkeypatch, capsys):
    def no_display():
        raise OSError("no display")

    monkeypatch.setattr("marls_envs.render.window.Window", no_display)
    viewer = Viewer(corridor(), "human")
    with pytest.warns(UserWarning, match="no display") as caught:
        assert viewer.render() is None
        viewer.render()
    assert len(caught) == 1
    assert plain(capsys.readouterr().out).count("0           *") == 2


def test_with_a_display_human_mode_shows_the_frame():
    try:
        window = Window()
    except OSError as error:
        pytest.skip(f"no window can open here ({error}); try xvfb-run")
    frame = Viewer(corridor(), "rgb_array").render()
    window.show(Image.fromarray(frame))
    assert (window._root.winfo_height(), window._root.winfo_width()) == frame.shape[:2]
    window.close()
    assert not window.is_open


@pytest.mark.filterwarnings("ignore:cannot open a window")
@pytest.mark.parametrize("mode", ["human", "rgb_array", "ansi"])
def test_a_copy_carries_on_the_episode(mode):
    viewer = Viewer(corridor(), mode)
    viewer.step([8], [RIGHT])
    before = viewer.render()
    copy = pickle.loads(pickle.dumps(viewer))
    np.testing.assert_equal(copy.render(), before)
    viewer.close()
    copy.close()


@pytest.mark.filterwarnings("ignore:cannot open a window")
@pytest.mark.parametrize(("mode", "kind"), [("human", type(None)), ("rgb_array", np.ndarray), ("ansi", str)])
@pytest.mark.parametrize("task", TASKS)
def test_every_environment_has_every_mode(task, mode, kind):
    for env in make(task, render_mode=mode), gymnasium.make(f"marls/{task}", render_mode=mode):
        env.reset(seed=0)
        assert isinstance(env.render(), kind)
        env.close()


@pytest.mark.parametrize("task", TASKS)
def test_gymnasium_records_a_video(task, tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gymnasium.make(f"marls/{task}", render_mode="rgb_array", horizon=3)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(3):
        env.step(env.action_space.sample())
    last = env.render()
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    with moviepy.VideoFileClip(video) as clip:
        frames = list(clip.iter_frames())
    assert len(frames) >= 4
    assert np.abs(frames[-1].astype(int) - last).mean() < 4


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="render_mode"):
        Viewer(corridor(), "svg")
    with pytest.raises(ValueError, match="states"):
        Viewer(corridor(), "ansi").reset([99])
    with pytest.raises(ValueError, match="actions has shape"):
        Viewer(corridor(), "ansi").step([0], [0, 0])


def test_a_gif_runs_from_start_to_end_and_a_png_shows_one_step(tmp_path):
    mdp = corridor()
    states, actions, _ = likeliest_run(gpo(mdp))

    def agent_column(image):
        marked = np.abs(np.array(image.convert("RGB"), int) - agent_colours(1)[0]).max(axis=2) < 8
        return round((marked.sum(axis=0).argmax() - 8) / (624 / 7) - 0.5)

    write_run(tmp_path / "run.gif", mdp, states, actions)
    write_run(tmp_path / "run.png", mdp, states, actions, step=2)
    with Image.open(tmp_path / "run.gif") as gif, Image.open(tmp_path / "run.png") as png:
        assert agent_column(png) == 2
        assert agent_column(gif) == 0
        gif.seek(gif.n_frames - 1)
        assert agent_column(gif) == 6
        assert {PAPER, SEEN, UNSEEN} <= {colour for _, colour in gif.convert("RGB").getcolors()}
