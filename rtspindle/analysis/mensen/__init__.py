"""Private: the methods of Mensen et al. 2018."""
