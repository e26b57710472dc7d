"""Stopping a run midway, through its progress callback."""


class Killed(Exception):
    pass


def dies_after(count):
    def progress(done, total):
        if done >= count:
            raise Killed

    return progress
