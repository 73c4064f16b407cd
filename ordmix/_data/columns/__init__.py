"""From a frame and a request to a judgement, with typed reasons."""
