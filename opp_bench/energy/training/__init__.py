"""Learning the numbers of an energy from clean images."""
