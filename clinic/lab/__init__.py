"""The gait lab: markers, force plates, reference joint curves and tables of results."""
