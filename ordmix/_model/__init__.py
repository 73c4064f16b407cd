"""The public classes. Labels are attached here, once."""
