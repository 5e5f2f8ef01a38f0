"""How the data were sampled: independently, in pairs, or by a survey."""
