"""The program behind `dingo table`."""
