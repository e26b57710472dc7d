"""How often a pair made of two different lenses' images is called reliable."""

import argparse

import numpy as np
from common import CHALLENGE_WINDOW, curve_of, reliable, scored_pairs, survey_of_curves

import jaxdelay


def unrelated_pairs(count):
    """Each takes its two images from one rung, so their seasons coincide as a real pair's do."""
    rng, truth = np.random.default_rng(0), scored_pairs()
    for index in rng.choice(len(truth), count, replace=False):
        one = truth[index]
        others = [row for row in truth if row["rung"] == one["rung"] and row["id"] != one["id"]]
        rows = one, others[rng.integers(len(others))]
        yield [curve_of(jaxdelay.read_lens(row["path"]), image) for image, row in enumerate(rows)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="gp")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--keep", help="write the table of estimates here")
    arguments = parser.parse_args()
    options = {"method": arguments.method, "keep": arguments.keep, **CHALLENGE_WINDOW}
    called = reliable(survey_of_curves(unrelated_pairs(arguments.count), "flux", **options))
    print(
        f"{called.sum()} of {called.size} unrelated pairs are called reliable: {called.mean():.1%}"
    )


if __name__ == "__main__":
    main()
