"""The one search, from a lens's points to its verdict. `stages.search` runs it.

Read `scoring`, `lines`, `sample` and `verdict`, in that order. Their arrays have fixed shapes, with
masks, so the same code runs eagerly on NumPy's arrays and is traced on JAX's. `choose/` is the
part that only the host can do.
"""
