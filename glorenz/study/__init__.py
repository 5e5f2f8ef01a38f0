"""What a study is: its config, its populations and the user's own code."""

NOTED = 3  # how many of the first undefined, infinite and failed replications a study keeps
