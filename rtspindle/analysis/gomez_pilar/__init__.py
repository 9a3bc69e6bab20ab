"""Private: the methods of Gomez-Pilar et al. 2020 and 2021."""
