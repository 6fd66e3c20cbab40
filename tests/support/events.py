"""Running the engine in tests."""

import numpy as np

import gaitbelt


def analyzed(*samples, **settings):
    return [event.to_dict() for event in gaitbelt.analyze(*samples, **settings)]


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


def reasons(event):
    return event["quality"]["reasons"]


def indices(event):
    return [axis["index"] for axis in event["symmetry"].values()]


def unmatched(contacts, events, tolerance_s=0.1):
    """The times of true contacts that were not found with their side, and of steps made up."""
    steps = of_type(events, "step")
    near = np.array([[abs(s["t"] - t) < tolerance_s for s in steps] for t, _ in contacts])
    sided = near & [[s["side"] == side for s in steps] for _, side in contacts]
    missed = [t for (t, _), found in zip(contacts, sided.any(axis=1), strict=True) if not found]
    return missed, [s["t"] for s, real in zip(steps, near.any(axis=0), strict=True) if not real]
