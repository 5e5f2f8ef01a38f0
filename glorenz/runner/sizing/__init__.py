"""The parts of `solve`: its goal, the search for one test, and the rounds that searches share."""
