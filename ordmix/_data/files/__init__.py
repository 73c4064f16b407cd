"""From a file to a frame, with the labels and questions that it declares."""
