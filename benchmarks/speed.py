"""Wall and CPU times, beside a peer's or an old checkout's in the same run.

A ratio is their time over ours. With a GPU, run `device`.
"""

from functools import partial

from suite.runner import Part, run

plain = partial(Part, plain=True)

PARTS = {
    "device": Part("device.commands", "batch and an experiment on JAX's device", count=100, seed=1),
    "pycs": Part("pycs.single_lenses", "a double and a quad, against PyCS3"),
    "challenge": Part("pycs.challenge", "the challenge's batch; PyCS3 fits N pairs", count=40),
    "single": Part("commands.single_lenses", "estimate on each real campaign", count=None),
    "cores": Part("commands.cores", "the cores that a real quad's fit keeps busy", count=None),
    "batch": Part("commands.all_campaigns", "batch on the real campaigns", count=None, old=None),
    "report": Part("commands.reports", "--report of J1537-3010 and SN Refsdal", old=None),
    "rubin": Part("tables.rubin", "batch on ten-year Rubin lenses", count=1000, seed=1, old=None),
    "tables": Part("tables.large", "tables of N and 10 N lenses, by ds1", count=500, seed=1),
    "reading": plain("reading.beside_pandas", "reading a six-band double, against pandas"),
    "compile": Part("compiling.of_fit", "compiling jit(vmap(fit))", count=200, old=None),
    "gradient": plain("gradient.beside_tinygp", "Model against tinygp, best of N", count=100),
    "nuts": Part("nuts.rates", "NUTS's rate and divergences, N draws", count=300, seed=0, old=None),
    "nuts-J1206": Part("nuts.rates", "one lens", count=300, seed=0, old=None, names=["J1206"]),
    "experiment": plain("experiment.against_numpy", "N data sets a cell, against NumPy", count=100),
    "nwe": plain("kernels.nwe", "a scan of N points, against dense JAX and NumPy", count=3000),
    "pairs": plain("kernels.pairs", "the pairwise methods on N points, against NumPy", count=3000),
    "monte-carlo": plain("kernels.monte_carlo", "N draws of nwe, against single scans", count=500),
    "filter": plain("kernels.filter_limit", "a step of gp's filter, against a matrix product"),
    "limit": plain("kernels.limit", "preparing nwe on N points, against exp alone", count=3000),
    "growth": plain("kernels.growth", "each method, from N to 10 N points", count=3000),
    "blind-growth": plain("kernels.blind_growth", "a blind fit, from N to 10 N seasons", count=10),
}

if __name__ == "__main__":
    run(__doc__, "speed", PARTS, apart=True)
