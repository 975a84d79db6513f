"""Draw the README's animation and the manual's pictures of episodes into docs/images.

Run it from anywhere: python tools/draw_pictures.py
"""

from pathlib import Path

from PIL import Image

import specshare
from specshare_env import sharing_v0

IMAGES = Path(__file__).parents[1] / "docs" / "images"
FAMILIES = ("Turns", "Overshoot", "Forgive", "Silence")
COLOURS = 64  # A small palette keeps the files small.
INTRUSION_SLOTS = (14, 33)


def play(env, policy, intrusion_slots=()):
    """Yield after each slot. User 1 transmits at maximum power in `intrusion_slots`."""
    agents = {
        name: specshare.PolicyAgent(env, user, policy)
        for user, name in enumerate(env.possible_agents)
    }
    observations, _ = env.reset(seed=0)
    for slot in range(env.max_cycles):
        actions = {name: agent.act(observations[name]) for name, agent in agents.items()}
        if slot in intrusion_slots:
            actions["su_1"] = env.action_space("su_1").n - 1
        observations, *_ = env.step(actions)
        yield


def new_env(scenario):
    return sharing_v0.parallel_env(scenario, max_cycles=48, render_mode="rgb_array")


def reduced(image):
    return image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)


def draw_animation():
    scenario = specshare.load_scenario("default").replace(
        name="Two radios take turns, and cheating is punished by jamming", max_false_alarm=0.001
    )
    env = new_env(scenario)
    frames = [Image.fromarray(env.render()) for _ in play(env, "punish-forgive:3", INTRUSION_SLOTS)]
    palette = reduced(frames[-1])
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = [200] * len(rest) + [2500]
    first.save(
        IMAGES / "episode.gif", save_all=True, append_images=rest, duration=milliseconds, loop=0
    )


def draw_last_frame(name, scenario, policy):
    env = new_env(scenario)
    list(play(env, policy))
    reduced(Image.fromarray(env.render())).save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    draw_animation()
    draw_last_frame("multi-agent", "three-users", "index")
    draw_last_frame("deviator", "default", specshare.best_response("default", 1, "round-robin"))
    for family in FAMILIES:
        task = f"SpecShare/{family}Easy-v1"
        draw_last_frame(
            family.lower(), specshare.load_scenario(task), specshare.best_response(task)
        )

    strict = specshare.load_scenario("default").replace(margin=1.5)
    specshare.plot_episode(strict, deviation=(1, 4, 4)).savefig(IMAGES / "episode.png")
