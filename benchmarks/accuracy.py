"""Are the delays, errors and verdicts right? Simulated lenses, and the challenge's."""

from functools import partial

from suite.runner import Part, run

challenge = partial(Part, "challenge.scores", count=None)
troubles = partial(Part, "troubles.score", count=None, seed=1)
SLOW_ERRORS = "error-quiet", "error-usual"

PARTS = {
    "challenge": challenge("Time Delay Challenge 1, beside the published teams"),
    "challenge-nwe-ml": challenge("the same, by nwe-ml", method="nwe-ml"),
    "unrelated": Part("challenge.unrelated", "pairs of two lenses' images", count=500, seed=0),
    "six-bands": Part("six_bands.doubles", "bands with one source, or six", count=200, seed=1),
    "two-bands": Part("six_bands.he0435", "HE0435 in R, in V, and in both"),
    "coverage": Part("coverage.score", "intervals under each flaw of the data", count=100, seed=1),
    "troubles": troubles("each kind of troubled lens: 40, or 150 in six bands"),
    "slow-error": troubles("only the sources with a slow shared error", kinds=SLOW_ERRORS),
    "season-out": Part("troubles.season_out", "real campaigns less each season", count=None),
    "checks": Part("checks.power", "the checks, on N lenses with each fault", count=4, seed=0),
    "forecasts": Part("forecasts.calibration", "forecasts from half a campaign", count=40),
    "forecast-cost": Part("forecasts.cost", "the time of a forecast, against that of its fit"),
    "predictions": Part("predictions.coverage", "delays from positions alone", count=None),
    "hubble-constant": Part("hubble_constant.score", "H0 from exact models", count=300, seed=1),
    "delay-likelihood": Part("delay_likelihood.beside_model", "DelayLikelihood and Model", count=6),
    "log-likelihood": Part("samplers.likelihoods", "LogLikelihood against estimate", count=10),
    "one-search": Part("one_search.agreement", "fit against estimate, on real campaigns"),
    "derivatives": Part("one_search.derivatives", "fit's derivatives against finite differences"),
    "experiments-figure": Part("experiment_figure.draw", "draws docs/experiments.png"),
}

if __name__ == "__main__":
    usual = [name for name in PARTS if name not in ("slow-error", "experiments-figure")]
    run(__doc__, "accuracy", PARTS, usual)
