"""Private: the methods of Dimitrov et al. 2021."""
