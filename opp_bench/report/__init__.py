"""What is made from a run for people to read."""
