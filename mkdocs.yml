site_name: jaxdelay
theme: readthedocs
strict: true
nav:
  - index.md
  - choosing.md
  - input.md
  - results.md
  - methods.md
  - gp.md
  - gradients.md
  - simulation.md
  - experiments.md
  - scaling.md
  - accuracy.md
  - speed.md
  - api.md
  - architecture.md
