"""Lensed supernovae, simulated and real, with the defaults. The simulations need sncosmo."""

from functools import partial

from suite.runner import Part, run

simulated = partial(Part, "resolved.simulated", count=60, seed=0)
blends = partial(Part, "survey.doubles", count=60, seed=0)
followed_up = partial(blends, delays=(2, 15), epochs=3)
singles = partial(Part, "survey.singles", count=100, seed=0)
peaks = partial(Part, "survey.peaks", count=60, seed=0)

PARTS = {
    "doubles": simulated("type Ia doubles", count=300),
    "quads": simulated("type Ia quads", count=100),
    "type-ii": simulated("doubles of a slow type II"),
    "two-peaks": simulated("doubles of a type IIb"),
    "plateau": simulated("a type II that is seen only on its plateau"),
    "microlensing": simulated("microlensing of up to 0.5 mag within weeks"),
    "telescopes": simulated("two telescopes up to 2.5 mag apart"),
    "rising": simulated("the last image is still rising"),
    "baseline": simulated("fluxes on a negative baseline"),
    "detections": simulated("only the detections are kept"),
    "flaring-quasars": simulated("flares that might pass for supernovae", count=40),
    "gaussn": Part("resolved.gaussn", "GausSN's doubles, against its fits", count=None),
    "real": Part("resolved.real", "SN Refsdal and iPTF16geu"),
    "quasars": Part("resolved.quasars", "is a quasar taken for a supernova?", count=None),
    "blends": blends("unresolved doubles, 20 to 60 d apart", delays=(20, 60)),
    "closer-blends-template": blends("10 to 60 d apart, with a template", delays=(10, 60)),
    "followed-up": followed_up("2 to 15 d apart, with three resolved epochs"),
    "followed-up-template": followed_up("the same, with a template"),
    "single-ii": singles("is a single type II called lensed?"),
    "single-ii-template": singles("the same, with a type Ia's template"),
    "single-iib": singles("is a single type IIb called lensed?"),
    "single-iib-template": singles("the same, with a type Ia's template"),
    "unlensed": Part("survey.unlensed", "is a real type Ia of ZTF called lensed?", count=None),
    "iPTF16geu-total": Part("survey.total_flux", "its total flux, as two images or four"),
    "denissenya": Part("survey.denissenya", "the blends of Denissenya et al. 2022", count=60),
    "peak-unseen": peaks("the forecast peak of an image that has not appeared", unseen=True),
    "peak-rising": peaks("the forecast peak of a rising image", unseen=False),
    "blend-wait": Part("survey.wait", "the CPU time of an unresolved double", count=12, seed=0),
}
# These choose their supernovae by their own name.
for name, part in PARTS.items():
    if "seed" in part.arguments:
        part.arguments["name"] = name

if __name__ == "__main__":
    run(__doc__, "supernovae", PARTS, usual=["doubles", "quads"])
