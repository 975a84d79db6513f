import io
from itertools import combinations

import pytest
from matplotlib.path import Path

from specshare_env import load_scenario, random_site
from specshare_training import plot_site

SITES = {
    "vehicles": lambda: load_scenario("vehicles"),
    "crowded": lambda: random_site(2, users=6, servers=3),
}


@pytest.mark.parametrize("site", SITES)
def test_no_arrow_link_or_label_crosses_a_label(site):
    scenario = SITES[site]()
    figure = plot_site(scenario)
    figure.savefig(io.BytesIO(), format="raw")
    whole, close, _ = figure.axes

    arrows = [text.arrow_patch for text in close.texts if not text.get_text()]
    assert any(arrow.get_linestyle() == "--" for arrow in arrows)
    # The shaft and the head of each arrow, and the leader lines.
    pieces = [arrow.get_path().to_polygons(closed_only=False) for arrow in arrows]
    arrows = [Path(points) for piece in pieces for points in piece]
    expected = [(whole, len(scenario.servers), []), (close, 2 * scenario.num_users, arrows)]
    for axes, count, curves in expected:
        boxes = [text.get_window_extent() for text in axes.texts if text.get_text()]
        lines = [line for line in axes.lines if line.get_linestyle() != "None"]
        paths = curves + [axes.transData.transform_path(line.get_path()) for line in lines]
        assert len(boxes) == count
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
        for box in boxes:
            assert all(axes.bbox.contains(*corner) for corner in box.corners())
            assert not any(path.intersects_bbox(box.padded(-1), filled=False) for path in paths)
