"""What a study is: its config, its populations and the user's own code."""
