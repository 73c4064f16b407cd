"""What reading, judging and coding share: answers, their words and their limits."""
