"""How often the checks name a corrupted season or telescope, and how often they alarm in vain.

A corrupted lens counts as caught if its most significant failed check names the culprit. It gets
only the checks that can name one, while a clean lens gets them all.
"""

from functools import partial

import jaxdelay
from jaxdelay._workflows.checks.refits import subject_of
from jaxdelay._workflows.checks.suite import data_checks
from suite.fitting import on_every_core
from suite.simulators.corrupted import FAULTS, simulate

CLEAN_FOR_EACH_FAULTY = 5


def examine(seed, case):
    lens, culprit = simulate(seed, *case)
    if culprit is None:
        checks = jaxdelay.estimate(lens, checks=True).checks
    else:
        checks = data_checks(subject_of(lens, [jaxdelay.GP()], jaxdelay.estimate(lens)))
    failed = [check for check in checks if check.passed is False]
    return culprit, sorted(failed, key=lambda c: 1 if c.p_value is None else c.p_value)


def power(count, seed):
    faults = [None] * CLEAN_FOR_EACH_FAULTY * count + FAULTS * count
    outcomes = on_every_core(partial(examine, seed), list(enumerate(faults)))
    caught, alarms = [], []
    for fault, (culprit, failed) in zip(faults, outcomes, strict=True):
        if culprit:
            caught.append(bool(failed) and failed[0].culprit == culprit)
        else:
            alarms.append(bool(failed))
        truth = f"{fault[1]} in {culprit}" if culprit else "clean"
        found = "; ".join(f"{check.name}: {check.culprit or check.summary}" for check in failed)
        print(f"{truth:28} {found or 'no alarm'}")
    print(f"Caught and named: {sum(caught)} of {len(caught)} (target: at least 80%)")
    print(f"Clean lenses with an alarm: {sum(alarms)} of {len(alarms)} (target: at most 10%)")
