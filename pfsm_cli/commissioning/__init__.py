"""From an unknown bench to a reduced model: probing, the designed excitation, and what was found."""
