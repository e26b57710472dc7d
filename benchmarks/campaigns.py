"""Real campaigns against their published delays, with the defaults."""

from suite.runner import Part, run

TESTS = {
    "published": ("score", "whole campaigns, with no window and no hint"),
    "bounded": ("score", "with wide bounds about each published delay"),
    "stretches": ("score", "runs of whole seasons, cut from the longer campaigns"),
    "reversed": ("false_alarms", "one curve of each pair reversed in time"),
    "mocks": ("score", "each campaign's dates and residuals on a simulated source"),
    "order": ("order", "the images in reverse order"),
    "positions": ("positions", "with the images' positions"),
    "reversed-positions": ("false_alarms", "one curve reversed in time, with positions"),
    "wrong-labels": ("positions", "each image with the position of the next"),
}
PARTS = {
    **{
        name: Part(f"scores.{function}", purpose, test=name, count=None)
        for name, (function, purpose) in TESTS.items()
    },
    "pairs": Part(
        "scores.every_pair", "a line for each pair of `published` and `mocks`", count=None
    ),
    "figure": Part("figure.draw", "draws docs/campaigns.png"),
}

if __name__ == "__main__":
    run(__doc__, "campaigns", PARTS, usual=list(TESTS))
